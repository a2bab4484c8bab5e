# The built-in types are part of the program, as pairs of a name and a text.
file(GLOB types CONFIGURE_DEPENDS types/*.lua)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${types})
foreach(file IN LISTS types)
  cmake_path(GET file STEM name)
  file(READ ${file} text)
  string(APPEND built_in "{\"${name}\", R\"lua(${text})lua\"},\n")
endforeach()
file(CONFIGURE OUTPUT built_in_types.inc CONTENT "@built_in@" @ONLY)

skerry_library(scriptd
  SOURCES batch.cpp commands.cpp document.cpp errands.cpp library.cpp replies.cpp scriptd.cpp
    signature.cpp sources.cpp workshop.cpp lua/api.cpp lua/interpreter.cpp lua/meter.cpp
    lua/proposal.cpp lua/rehearsal.cpp lua/run.cpp lua/sandbox.cpp lua/script.cpp lua/self.cpp
    lua/values.cpp
  PUBLIC xseg common_items PkgConfig::LUA
  PRIVATE common_bytes common_ring)
target_include_directories(scriptd PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
skerry_program(skerry-scriptd scriptd)
