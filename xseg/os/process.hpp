#pragma once

// What the kernel reports about processes. A pid has a meaning only in its own PID namespace.

#include <sys/types.h>

#include <cstdint>
#include <string>

#include "xseg/os/fd.hpp"

namespace xseg {

// Returns an id that differs for each boot of the machine, or an empty one without /proc.
std::string boot_id();

// Returns a number for this process's PID namespace, or zero without /proc.
uint64_t pid_namespace();

// Returns a pidfd, which becomes readable when the process ends. It is empty for a process in
// another PID namespace, or if the kernel refuses.
Fd watch_process(pid_t pid, uint64_t its_namespace);

// Returns whether a signal or a debugger has stopped the process. False in another PID namespace.
bool is_stopped(pid_t pid, uint64_t its_namespace);

}  // namespace xseg
