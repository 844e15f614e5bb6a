# The C library, as the target stackful::c, for another project to include().
include_guard(GLOBAL)
enable_language(C ASM)

set(STACKFUL_TOOL none CACHE STRING "address, thread or valgrind. It applies to the targets that link stackful::c too.")

function(stackful_add_library)
  get_filename_component(package "${CMAKE_CURRENT_LIST_DIR}/../.." ABSOLUTE)
  file(READ "${package}/native/sources.json" lists)
  string(REGEX MATCH "\"portable\"[^]]+" portable "${lists}")
  string(REGEX MATCHALL "native/[^\"]+" sources "${portable}")
  list(TRANSFORM sources PREPEND "${package}/")

  add_library(stackful_c STATIC ${sources})
  add_library(stackful::c ALIAS stackful_c)
  set_target_properties(stackful_c PROPERTIES POSITION_INDEPENDENT_CODE ON C_STANDARD 11)
  target_include_directories(stackful_c PUBLIC "${CMAKE_CURRENT_LIST_DIR}")
  find_package(Threads REQUIRED)
  target_link_libraries(stackful_c PRIVATE ${CMAKE_THREAD_LIBS_INIT})

  if(STACKFUL_TOOL STREQUAL "valgrind")
    target_compile_definitions(stackful_c PUBLIC STACKFUL_VALGRIND)
  elseif(STACKFUL_TOOL MATCHES "^(address|thread)$")
    target_compile_options(stackful_c PUBLIC -fsanitize=${STACKFUL_TOOL})
    target_link_options(stackful_c PUBLIC -fsanitize=${STACKFUL_TOOL})
  elseif(NOT STACKFUL_TOOL STREQUAL "none")
    message(FATAL_ERROR "STACKFUL_TOOL must be none, address, thread or valgrind, not ${STACKFUL_TOOL}")
  endif()
endfunction()

stackful_add_library()
