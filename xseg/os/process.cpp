#include "xseg/os/process.hpp"

#include <sys/stat.h>
#include <sys/syscall.h>

#include <fstream>

namespace xseg {
namespace {

bool is_own_namespace(uint64_t number) { return number != 0 && number == pid_namespace(); }

}  // namespace

std::string boot_id() {
  std::string id;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> id;
  return id;
}

uint64_t pid_namespace() {
  struct stat status {};
  return ::stat("/proc/self/ns/pid", &status) == 0 ? status.st_ino : 0;
}

Fd watch_process(pid_t pid, uint64_t its_namespace) {
  return Fd(is_own_namespace(its_namespace) ? static_cast<int>(::syscall(SYS_pidfd_open, pid, 0))
                                            : -1);
}

bool is_stopped(pid_t pid, uint64_t its_namespace) {
  if (!is_own_namespace(its_namespace)) return false;
  std::string line;
  std::getline(std::ifstream("/proc/" + std::to_string(pid) + "/stat"), line);
  const size_t state = line.rfind(") ") + 2;
  return state < line.size() && (line[state] == 'T' || line[state] == 't');
}

}  // namespace xseg
