#include "tools/skerry/sizing.hpp"

#include <sys/resource.h>

#include <fmt/format.h>

#include "tools/skerry/recipes/recipes.hpp"
#include "tools/skerry/warn.hpp"
#include "xseg/os/open_files.hpp"
#include "xseg/os/placement.hpp"
#include "xseg/os/privileges.hpp"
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

// memcached allocates memory only as it fills, so it starts with any -m. Skerry reserves all of -m.
void fit_memory(Settings& settings, const Machine& machine) {
  constexpr size_t kMaxMib = xtypes::Geometry::kMaxBytes >> 20;
  const size_t machine_mib = machine.memory_bytes >> 20;
  const size_t asked_mib = memory_mib(settings);
  if (asked_mib >= machine_mib) {
    lower(settings, "memory-limit", std::clamp<size_t>(machine_mib * 3 / 4, 1, kMaxMib),
          fmt::format("all of it is reserved, and this machine or container has {} MiB",
                      machine_mib));
  }
  if (memory_mib(settings) > kMaxMib) lower(settings, "memory-limit", kMaxMib, "that is the most");

  const size_t mib = memory_mib(settings);
  const size_t pool_mib = settings.number("object-memory");
  if (settings.has("backing") && mib + pool_mib >= machine_mib) {
    throw xseg::Error(fmt::format(
        "-m {} and --object-memory {} do not fit in the {} MiB of this machine or container. Lower "
        "them.",
        mib, pool_mib, machine_mib));
  }

  // An -I over half of the given -m is left for cached to refuse, as memcached does.
  size_t value = largest_value(settings);
  if (!settings.has("max-item-size") || value > (asked_mib << 20) / 2) return;
  while (Xcache::memory_for(value, 1) > mib << 20) value /= 2;
  if (value != largest_value(settings))
    lower(settings, "max-item-size", value, fmt::format("-m {} has no room for more", mib));
}

// The largest thread count up to `wanted` at which each thread can store a value of size -I.
size_t affordable_threads(const Settings& settings, size_t wanted) {
  auto threads = static_cast<unsigned>(wanted);
  const size_t bytes = memory_mib(settings) << 20;
  while (threads > 1 && Xcache::memory_for(largest_value(settings), threads) > bytes) --threads;
  return threads;
}

void fit_threads(Settings& settings) {
  if (settings.number("threads") > xseg::limits::kThreads)
    lower(settings, "threads", xseg::limits::kThreads, "that is the most that a peer has");
  const size_t threads = affordable_threads(settings, settings.number("threads"));
  if (!has_cached(settings) || threads == settings.number("threads")) return;
  lower(settings, "threads", threads,
        fmt::format("-m {} has no room for more threads that each store a value of -I {}",
                    memory_mib(settings), xseg::size_text(largest_value(settings))));
}

// The frontend and cached each get half of the cores, so together they have one thread for each.
// With --cpus, each gets one thread for each listed CPU, and the two peers share those CPUs.
size_t default_threads(const Settings& settings, size_t cores) {
  size_t threads = std::clamp<size_t>(cores / 2, 1, 8);
  if (settings.has("cpus")) {
    const auto listed = read_cpu_list(settings.text("cpus"), xseg::Topology::of_this_thread());
    threads = std::min(threads, listed.size());
  }
  return affordable_threads(settings, threads);
}

// Lifts a resource limit altogether if this process may, and returns whether it could.
bool remove_limit(int resource) {
  const rlimit unlimited{RLIM_INFINITY, RLIM_INFINITY};
  return ::setrlimit(resource, &unlimited) == 0;
}

}  // namespace

void fit_to_machine(Settings& settings, const Machine& machine) {
  if (has_cached(settings)) fit_memory(settings, machine);
  if (settings.has("threads")) {
    fit_threads(settings);
  } else {
    settings.set("threads", std::to_string(default_threads(settings, machine.cores)));
  }
  if (settings.has("lock-memory") && !remove_limit(RLIMIT_MEMLOCK) &&
      !xseg::has_capability(CAP_IPC_LOCK)) {
    settings.erase("lock-memory");
    settings.warn(
        "ignoring -k, so memory may be swapped out. It needs `ulimit -l unlimited` or the "
        "capability IPC_LOCK.");
  }
}

void raise_limits(const Settings& settings) {
  if (rlimit limit{}; settings.has("enable-coredumps") && !remove_limit(RLIMIT_CORE)) {
    ::getrlimit(RLIMIT_CORE, &limit);
    limit.rlim_cur = limit.rlim_max;
    ::setrlimit(RLIMIT_CORE, &limit);
  }
  const size_t connections = settings.number("conn-limit");
  const size_t wanted = connections + 128 + 8 * settings.number("threads");
  if (const size_t allowed = xseg::allow_open_files(wanted); allowed < wanted) {
    warn(
        "-c {} needs more than the {} open files that are allowed, so clients will be turned away "
        "sooner. Raise `ulimit -n`.",
        connections, allowed);
  }
}

}  // namespace skerry
