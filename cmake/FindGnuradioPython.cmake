# Sets DFRC_PYTHON, the Python that has GNU Radio; python_dir, where it imports from under the prefix;
# and missing_packages, the advice on what it lacks.

set(candidates ${Python3_EXECUTABLE} ${PYTHON_EXECUTABLE} $ENV{DFRC_PYTHON})
if(candidates)
    list(GET candidates 0 candidates)
else()
    string(REPLACE ":" ";" folders "$ENV{PATH}")
    list(TRANSFORM folders APPEND "/python3" OUTPUT_VARIABLE candidates)
    find_program(GRC_PROGRAM gnuradio-companion)
    if(GRC_PROGRAM)
        file(STRINGS "${GRC_PROGRAM}" shebang LIMIT_COUNT 1)
        string(REGEX REPLACE "^#! *" "" shebang "${shebang}")
        list(APPEND candidates "${shebang}")
    endif()
endif()

unset(DFRC_PYTHON)
foreach(candidate IN LISTS candidates)
    execute_process(
        COMMAND "${candidate}" "${CMAKE_CURRENT_LIST_DIR}/describe_python.py" "${CMAKE_INSTALL_PREFIX}"
        OUTPUT_VARIABLE facts RESULT_VARIABLE failed OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    if(NOT failed)
        list(POP_FRONT facts DFRC_PYTHON gnuradio_version python_dir searched)
        break()
    endif()
endforeach()
if(NOT DFRC_PYTHON)
    message(FATAL_ERROR "Found no Python 3.10 or later that imports GNU Radio 3.10. Install GNU Radio "
        "(sudo apt-get install gnuradio), or name its Python with -DPython3_EXECUTABLE=PATH.")
endif()

if(GR_PYTHON_DIR)
    set(python_dir "${GR_PYTHON_DIR}")
endif()
message(STATUS "GNU Radio ${gnuradio_version}, with ${DFRC_PYTHON}")
message(STATUS "Installing to ${CMAKE_INSTALL_PREFIX}, with the Python package in ${python_dir}")
if(NOT searched AND NOT GR_PYTHON_DIR)
    message(STATUS "Python does not search this prefix. bin/dfrc works as it is; for GRC and your own "
        "scripts, run 'dfrc doctor --register' after installing.")
endif()

execute_process(COMMAND "${DFRC_PYTHON}" -B -m dfrc.cli.requirements
    WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}/python"
    OUTPUT_VARIABLE missing_packages OUTPUT_STRIP_TRAILING_WHITESPACE)
if(missing_packages)
    message(WARNING "${missing_packages}")
endif()
