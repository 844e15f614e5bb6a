# Builds the addon with cmake-js, from the same list of sources as binding.gyp.
cmake_minimum_required(VERSION 3.19)
project(stackful C CXX ASM)

file(READ native/sources.json lists)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS native/sources.json)
string(REGEX MATCHALL "native/[^\"]+" sources "${lists}")
execute_process(
  COMMAND node -p "path.dirname(require.resolve('node-addon-api'))"
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
  OUTPUT_VARIABLE addon_api
  OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)

add_library(stackful MODULE ${sources} ${CMAKE_JS_SRC})
set_target_properties(stackful PROPERTIES PREFIX "" SUFFIX ".node" CXX_STANDARD 17)
target_include_directories(stackful SYSTEM PRIVATE ${CMAKE_JS_INC} ${addon_api})
target_link_libraries(stackful PRIVATE ${CMAKE_JS_LIB} ${CMAKE_DL_LIBS})
target_compile_definitions(stackful PRIVATE NAPI_VERSION=8 NAPI_DISABLE_CPP_EXCEPTIONS
                                            NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS)
target_compile_options(stackful PRIVATE -O2 -Wall -Wextra -fvisibility=hidden
                                        "$<$<COMPILE_LANGUAGE:CXX>:-fno-exceptions;-fno-rtti>")
if("$ENV{STACKFUL_WERROR}" STREQUAL "1")
  target_compile_options(stackful PRIVATE -Werror)
endif()
