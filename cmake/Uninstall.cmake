# Removes what the last install wrote. It runs in the build folder.

if(NOT EXISTS "${CMAKE_BINARY_DIR}/install_manifest.txt")
    message(FATAL_ERROR "Nothing was installed from ${CMAKE_BINARY_DIR}")
endif()
file(STRINGS "${CMAKE_BINARY_DIR}/install_manifest.txt" installed ENCODING UTF-8)

foreach(path IN LISTS installed)
    set(path "$ENV{DESTDIR}${path}")
    # The package goes whole: a folder that kept only its byte code would still import, as an empty package.
    if(path MATCHES "^(.*/gnuradio/dfrc)/__init__[.]py$")
        set(path "${CMAKE_MATCH_1}")
    endif()
    if(EXISTS "${path}")
        message(STATUS "Removing ${path}")
        file(REMOVE_RECURSE "${path}")
    endif()
    if(EXISTS "${path}")
        message(FATAL_ERROR "Cannot remove ${path}: try again with sudo")
    endif()
endforeach()

# The examples' folders go too, unless the user has saved something there.
list(FILTER installed INCLUDE REGEX "/share/gnuradio/examples/dfrc/")
list(TRANSFORM installed REPLACE "^(.*/share/gnuradio/examples/dfrc)/.*" "$ENV{DESTDIR}\\1")
list(REMOVE_DUPLICATES installed)
foreach(examples IN LISTS installed)
    file(GLOB_RECURSE left "${examples}/*")
    if(NOT left)
        file(REMOVE_RECURSE "${examples}")
    endif()
endforeach()
