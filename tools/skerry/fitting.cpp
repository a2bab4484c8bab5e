#include "tools/skerry/fitting.hpp"

#include <fmt/format.h>

#include "tools/skerry/recipes/recipes.hpp"
#include "xseg/log.hpp"
#include "xseg/os/open_files.hpp"
#include "xseg/os/placement.hpp"
#include "xtypes/xcache.hpp"

namespace skerry {
namespace {

using xtypes::Xcache;

void lower(Settings& settings, std::string_view name, size_t value, std::string_view why) {
  settings.warn(fmt::format("using -{} {} in place of {}: {}", find_setting(name).letter, value,
                            settings.has(name) ? settings.text(name) : "the default", why));
  settings.set(name, std::to_string(value));
}

size_t memory_mib(const Settings& settings) { return settings.number("memory-limit"); }

size_t largest_value(const Settings& settings) { return settings.number("max-item-size"); }

// memcached takes memory only as it fills, so it starts with any -m. Skerry reserves it.
void fit_memory(Settings& settings, const Machine& machine) {
  constexpr size_t kMost = xtypes::Geometry::kMaxBytes >> 20;
  const size_t machine_mib = machine.memory_bytes >> 20;
  const size_t asked_mib = memory_mib(settings);
  if (asked_mib >= machine_mib) {
    lower(settings, "memory-limit", std::clamp<size_t>(machine_mib * 3 / 4, 1, kMost),
          fmt::format("all of it is reserved at start, and this machine or container has {} MiB",
                      machine_mib));
  }
  if (memory_mib(settings) > kMost) lower(settings, "memory-limit", kMost, "that is the most");

  const size_t mib = memory_mib(settings);
  const size_t pool_mib = settings.number("object-memory");
  if (settings.has("backing") && mib + pool_mib >= machine_mib) {
    throw xseg::Error(fmt::format(
        "-m {} and --object-memory {} do not fit in the {} MiB of this machine or container. Lower "
        "them.",
        mib, pool_mib, machine_mib));
  }

  // Past half of -m, memcached refuses it, and so does cached.
  size_t value = largest_value(settings);
  if (!settings.has("max-item-size") || value > (asked_mib << 20) / 2) return;
  while (Xcache::memory_for(value, 1) > mib << 20) value /= 2;
  if (value != largest_value(settings))
    lower(settings, "max-item-size", value, fmt::format("-m {} has no room for more", mib));
}

void fit_threads(Settings& settings) {
  if (settings.number("threads") > xseg::limits::kThreads)
    lower(settings, "threads", xseg::limits::kThreads, "that is the most that a peer has");
  if (!has_cached(settings)) return;
  const auto asked = settings.number<unsigned>("threads");
  const unsigned threads =
      affordable_threads(asked, memory_mib(settings) << 20, largest_value(settings));
  if (threads == asked) return;
  lower(settings, "threads", threads,
        fmt::format("-m {} has no room for more threads that each store a value of -I {}",
                    memory_mib(settings), xseg::size_text(largest_value(settings))));
}

void choose_threads(Settings& settings, unsigned cores) {
  if (settings.has("cpus")) {
    const size_t listed =
        read_cpu_list(settings.text("cpus"), xseg::Topology::of_this_thread()).size();
    cores = std::min(cores, static_cast<unsigned>(2 * listed));  // The peers' threads share them.
  }
  settings.set("threads", std::to_string(default_threads(cores, memory_mib(settings) << 20,
                                                         largest_value(settings))));
}

}  // namespace

void fit_to_machine(Settings& settings, const Machine& machine) {
  if (has_cached(settings)) fit_memory(settings, machine);
  if (settings.has("threads")) {
    fit_threads(settings);
  } else {
    choose_threads(settings, machine.cores);
  }
  if (settings.has("lock-memory") && !allow_locked_memory()) {
    settings.erase("lock-memory");
    settings.warn(
        "ignoring -k, so memory may be swapped out. It needs `ulimit -l unlimited` or the "
        "capability IPC_LOCK.");
  }
}

void raise_limits(const Settings& settings) {
  if (settings.has("enable-coredumps")) allow_core_files();
  const size_t connections = settings.number("conn-limit");
  const size_t wanted = connections + 128 + 8 * settings.number("threads");
  if (const size_t allowed = xseg::allow_open_files(wanted); allowed < wanted) {
    xseg::log(
        xseg::Level::kWarning,
        fmt::format("-c {} needs more than the {} open files that are allowed, so clients will be "
                    "turned away sooner. Raise `ulimit -n`.",
                    connections, allowed));
  }
}

}  // namespace skerry
