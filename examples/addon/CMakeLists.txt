cmake_minimum_required(VERSION 3.15)
project(hanoi C)

execute_process(
  COMMAND node -p "require('stackful/include')"
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
  OUTPUT_VARIABLE stackful_include
  OUTPUT_STRIP_TRAILING_WHITESPACE)
include("${stackful_include}/stackful.cmake")

add_library(hanoi MODULE hanoi.c ${CMAKE_JS_SRC})
set_target_properties(hanoi PROPERTIES PREFIX "" SUFFIX ".node")
target_include_directories(hanoi PRIVATE ${CMAKE_JS_INC})
target_link_libraries(hanoi PRIVATE stackful::c ${CMAKE_JS_LIB})
