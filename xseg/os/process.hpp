#pragma once

// What the kernel tells of other processes. A pid means something only in its own namespace.

#include <sys/types.h>

#include <cstdint>
#include <string>

#include "xseg/os/fd.hpp"

namespace xseg {

// Differs for each boot of the machine. Empty if /proc does not tell.
std::string boot_id();

// A number for this process's PID namespace, or zero if /proc does not tell.
uint64_t pid_namespace();

// A descriptor that becomes readable when the process ends. None if it is out of sight.
Fd watch_process(pid_t pid, uint64_t its_namespace);

// Whether a signal or a debugger has stopped it. False if it is out of sight.
bool is_stopped(pid_t pid, uint64_t its_namespace);

}  // namespace xseg
