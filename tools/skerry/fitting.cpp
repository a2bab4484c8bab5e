#include "tools/skerry/fitting.hpp"

#include <fmt/format.h>

#include "peers/common/items/settings.hpp"
#include "peers/common/ring/list.hpp"
#include "peers/common/storage/settings.hpp"
#include "xseg/log.hpp"
#include "xseg/os/placement.hpp"

namespace skerry {

void fit_to_machine(Settings& settings, const Machine& machine) {
  const size_t mib = settings.number("memory-limit", items::kDefaultMemoryMib);
  if (mib >= machine.memory_bytes >> 20) {
    throw xseg::Error(
        fmt::format("-m {} does not fit in the {} MiB of this machine or container. Lower -m.", mib,
                    machine.memory_bytes >> 20));
  }
  const size_t pool_mib = settings.number("object-memory", storage::kDefaultPoolMib);
  if (settings.has("backing") && !settings.is_on("no-cache") &&
      mib + pool_mib >= machine.memory_bytes >> 20) {
    throw xseg::Error(fmt::format(
        "-m {} and --object-memory {} do not fit in the {} MiB of this machine or container. Lower "
        "them.",
        mib, pool_mib, machine.memory_bytes >> 20));
  }
  if (settings.has("threads")) return;
  const size_t largest_value = settings.number("max-item-size", items::kDefaultLargestValue);
  unsigned cores = machine.cores;
  if (settings.has("cpus")) {
    const size_t listed =
        read_cpu_list(settings.text("cpus"), xseg::Topology::of_this_thread()).size();
    cores = std::min(cores, static_cast<unsigned>(2 * listed));  // The peers' threads share them.
  }
  settings.assign(find_setting("threads"), "-t",
                  std::to_string(default_threads(cores, mib << 20, largest_value)));
}

void raise_limits(const Settings& settings) {
  if (settings.is_on("enable-coredumps")) allow_core_files();
  const size_t connections = settings.number("conn-limit", 1024);
  const size_t wanted = connections + 128 + 8 * settings.number("threads", 1);
  if (settings.has("ring")) allow_open_files(2 * ring::List::kMostMembers);
  if (const size_t allowed = allow_open_files(wanted); allowed < wanted) {
    xseg::log(
        xseg::Level::kWarning,
        fmt::format("-c {} needs more than the {} open files that are allowed, so clients will be "
                    "turned away sooner. Raise `ulimit -n`.",
                    connections, allowed));
  }
}

}  // namespace skerry
