cmake_minimum_required(VERSION 3.20)

file(STRINGS python/mlnc/__init__.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9.]+" version "${version_line}")
project(gr-mlnc VERSION ${version} LANGUAGES NONE)

set(MLNC_NATIVE AUTO CACHE STRING "Build the C++ core: ON, OFF, or AUTO (where its tools are found)")
option(MLNC_SANITIZE "Build the core with the address and undefined-behaviour sanitizers" OFF)
if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release)
endif()

include(cmake/Locations.cmake)
include(cmake/NativeCore.cmake)

# Whole folders are installed, so that no file can be left off a list.
install(DIRECTORY python/mlnc/ DESTINATION "${package_dir}"
    REGEX "(/__pycache__|\\.(cc|h|so|orig|swp)|~)$" EXCLUDE)
install(DIRECTORY grc/ DESTINATION "${share_dir}/gnuradio/grc/blocks"
    FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION "${share_dir}/gnuradio/examples/mlnc"
    FILES_MATCHING PATTERN "*.grc" PATTERN "*.ipynb" PATTERN "__pycache__" EXCLUDE)

# A wheel gets its command from pip, and is removed by pip.
if(NOT SKBUILD)
    set(library_from_bin "${GR_PYTHON_DIR}")
    if(NOT IS_ABSOLUTE "${GR_PYTHON_DIR}")
        set(library_from_bin "../${GR_PYTHON_DIR}")
    endif()
    configure_file(cmake/mlnc.in mlnc @ONLY)
    install(PROGRAMS "${CMAKE_BINARY_DIR}/mlnc" DESTINATION bin)
    add_custom_target(uninstall
        COMMAND "${CMAKE_COMMAND}" -P "${CMAKE_SOURCE_DIR}/cmake/Uninstall.cmake")
endif()
