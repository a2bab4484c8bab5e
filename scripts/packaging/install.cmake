# What `cmake --install` puts where. docs/installing.md lists it.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(here ${CMAKE_CURRENT_LIST_DIR})
set(made ${PROJECT_BINARY_DIR}/packaging)

# Installs a program and its manual page. They all share one folder, since skerry runs the peers that
# lie beside it.
function(skerry_install name program source)
  set(page ${made}/${name}.1)
  add_custom_command(OUTPUT ${page} VERBATIM
    COMMAND ${here}/manual ${program} ${source} ${PROJECT_VERSION} ${page}
    DEPENDS ${program} ${source} ${here}/manual ${here}/manual.awk)
  target_sources(manuals PRIVATE ${page})
  install(FILES ${page} DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
endfunction()

add_custom_target(manuals ALL)
add_dependencies(programs manuals)
get_property(names GLOBAL PROPERTY SKERRY_PROGRAMS)
foreach(name IN LISTS names)
  get_target_property(folder ${name}.bin SOURCE_DIR)
  install(TARGETS ${name}.bin)
  skerry_install(${name} $<TARGET_FILE:${name}.bin> ${folder}/main.cpp)
endforeach()
get_property(names GLOBAL PROPERTY SKERRY_SCRIPTS)
foreach(name IN LISTS names)
  set(script ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}/${name})
  install(PROGRAMS ${script} TYPE BIN)
  skerry_install(${name} ${script} ${script})
endforeach()

install(DIRECTORY peers/scriptd/types DESTINATION ${CMAKE_INSTALL_DATADIR}/skerry
        FILES_MATCHING PATTERN *.lua)
install(DIRECTORY scripts/monitoring DESTINATION ${CMAKE_INSTALL_DATADIR}/skerry)
install(FILES README.md TYPE DOC)
install(DIRECTORY docs TYPE DOC)
install(FILES ${here}/skerry.toml DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)
install(FILES ${here}/sysusers.conf DESTINATION lib/sysusers.d RENAME skerry.conf)

# The library. Its user may have any compiler, so the archives must hold machine code. GCC can put
# that beside its own intermediate code, which the programs here are linked from.
foreach(name xtypes xseg)
  if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
    target_compile_options(${name} PRIVATE -ffat-lto-objects)
  else()
    set_target_properties(${name} PROPERTIES INTERPROCEDURAL_OPTIMIZATION_RELEASE OFF)
  endif()
  install(TARGETS ${name} EXPORT Skerry INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/skerry)
  install(DIRECTORY ${name} DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/skerry
          FILES_MATCHING PATTERN *.hpp)
endforeach()
set(folder ${CMAKE_INSTALL_LIBDIR}/cmake/Skerry)
install(EXPORT Skerry NAMESPACE Skerry:: FILE SkerryTargets.cmake DESTINATION ${folder})
write_basic_package_version_file(${made}/SkerryConfigVersion.cmake COMPATIBILITY SameMinorVersion)
install(FILES ${here}/SkerryConfig.cmake ${made}/SkerryConfigVersion.cmake DESTINATION ${folder})

configure_file(${here}/finish.cmake.in ${made}/finish.cmake @ONLY)
install(SCRIPT ${made}/finish.cmake)
