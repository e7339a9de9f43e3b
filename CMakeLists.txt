# gr-dfrc is pure Python, so this needs neither a compiler nor GNU Radio's headers.
cmake_minimum_required(VERSION 3.16)
project(gr-dfrc LANGUAGES NONE)
enable_testing()

set(GR_PYTHON_DIR "" CACHE STRING "Where Python packages go. By default, where Python looks under the prefix.")
include(cmake/FindGnuradioPython.cmake)

# ----- Install

set(package "${python_dir}/gnuradio/dfrc")
set(source_files FILES_MATCHING PATTERN "*.py" PATTERN "*.yml" PATTERN "*.grc" PATTERN "*.toml" PATTERN "*.json" PATTERN "*.md"
    PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY python/dfrc/ grc examples DESTINATION "${package}" ${source_files})
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks ${source_files})
install(DIRECTORY examples/ DESTINATION share/gnuradio/examples/dfrc ${source_files})

get_filename_component(site "${python_dir}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
file(RELATIVE_PATH DFRC_SITE_FROM_BIN "${CMAKE_INSTALL_PREFIX}/bin" "${site}")
configure_file(apps/dfrc.in launcher/dfrc @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/launcher/dfrc" DESTINATION bin)

add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" -P "${PROJECT_SOURCE_DIR}/cmake/Uninstall.cmake" VERBATIM)

# ----- Test, on the source tree

set(stage "${PROJECT_BINARY_DIR}/stage")
file(MAKE_DIRECTORY "${stage}/gnuradio")
file(CREATE_LINK "${PROJECT_SOURCE_DIR}/python/dfrc" "${stage}/gnuradio/dfrc" SYMBOLIC)

function(add_python_test name)
    add_test(NAME ${name} COMMAND "${DFRC_PYTHON}" ${ARGN})
    set_tests_properties(${name} PROPERTIES ENVIRONMENT "PYTHONPATH=${stage}:$ENV{PYTHONPATH}")
endfunction()

add_python_test(import -c "from gnuradio.dfrc import radar_receiver, transmitter, data_receiver")
add_python_test(demo -m gnuradio.dfrc demo -o "${PROJECT_BINARY_DIR}/demo")
execute_process(COMMAND "${DFRC_PYTHON}" -c "import hypothesis, pytest_timeout"
                RESULT_VARIABLE no_pytest ERROR_QUIET)
if(missing_packages OR no_pytest)
    message(STATUS "ctest runs the demo alone: the full suite needs every package, pytest-timeout and hypothesis")
else()
    add_python_test(suite -m pytest -q "${PROJECT_SOURCE_DIR}/tests")
endif()
