skerry_library(xseg
  SOURCES binding.cpp buffer_map.cpp command_line.cpp directory.cpp endpoint.cpp log.cpp loop.cpp
          os/capabilities.cpp os/error.cpp os/file_lock.cpp os/mapping.cpp os/text_file.cpp pool.cpp report.cpp routes.cpp run.cpp
          segment.cpp stamp.cpp transport.cpp
  PUBLIC xtypes fmt::fmt
  PRIVATE Boost::headers CLI11::CLI11 spdlog::spdlog ${LIBCAP})
set_source_files_properties(command_line.cpp PROPERTIES
  COMPILE_DEFINITIONS SKERRY_VERSION="${PROJECT_VERSION}")
