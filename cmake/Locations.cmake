# Picks the interpreter, and sets package_dir and share_dir.

# GNU Radio imports only in the Python it was built for, which may not be the first on PATH.
if(NOT Python_EXECUTABLE AND PYTHON_EXECUTABLE)
    set(Python_EXECUTABLE "${PYTHON_EXECUTABLE}")
elseif(NOT Python_EXECUTABLE)
    find_program(python_on_path python3)
    foreach(candidate IN ITEMS "${python_on_path}" /usr/bin/python3)
        execute_process(COMMAND "${candidate}" -c "from gnuradio import gr"
            RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
        if(NOT failed)
            set(Python_EXECUTABLE "${candidate}" CACHE FILEPATH "The Python to install for")
            break()
        endif()
    endforeach()
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter)

if(SKBUILD)
    set(package_dir gnuradio/mlnc)
    set(share_dir "${SKBUILD_DATA_DIR}/share")
    return()
endif()

if(NOT GR_PYTHON_DIR)
    execute_process(
        COMMAND "${Python_EXECUTABLE}" "${CMAKE_CURRENT_LIST_DIR}/python_dir.py"
            "${CMAKE_INSTALL_PREFIX}"
        OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
endif()
set(package_dir "${GR_PYTHON_DIR}/gnuradio/mlnc")
set(share_dir share)
message(STATUS "gr-mlnc: for ${Python_EXECUTABLE}, into ${CMAKE_INSTALL_PREFIX} (${package_dir})")
