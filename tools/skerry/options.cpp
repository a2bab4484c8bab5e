#include "tools/skerry/options.hpp"

#include <CLI/App.hpp>

#include "xseg/directory.hpp"

namespace skerry {

void Options::add_flags(CLI::App& app) {
  app.description("Skerry: a cache server that speaks memcached's protocol.");
  xseg::add_number(app, "-p,--port", port, 1, UINT16_MAX, "The TCP port (default 11211)");
  app.add_option("-l,--listen", hosts, "Addresses to listen on (default 127.0.0.1)")
      ->type_name("HOST,...")
      ->delimiter(',')
      ->allow_extra_args(false);
  items::add_memory_flag(app, memory_mib);
  xseg::add_number(
      app, "-t,--threads", threads, 1, xseg::limits::kThreads,
      "Threads of the frontend, and of cached (default: half the usable cores, 1 to 8)");
  net::add_max_connections_flag(app, max_connections);
  items::add_largest_value_flag(app, largest_value);
  app.add_option("-u,--user", user, "The user to become, when started as root")
      ->type_name("USER")
      ->take_last();
  app.add_flag("-v,--verbose", verbosity, "Log more; -vv logs each connection");
  app.add_option("--name", name, "The segment's name (default: from the address and port)")
      ->type_name("NAME")
      ->take_last()
      ->each([](const std::string& given) {
        xseg::Directory::check_name("segment", given, xseg::limits::kSegmentNameBytes);
      });
}

}  // namespace skerry
