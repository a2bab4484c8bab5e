#include "xseg/os/privileges.hpp"

#include <grp.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "xseg/os/capabilities.hpp"
#include "xseg/os/error.hpp"

namespace xseg {
namespace {

// A limit that is lifted once needs no capability afterwards.
std::optional<int> capability_to_lock_memory() {
  const rlimit unlimited{RLIM_INFINITY, RLIM_INFINITY};
  if (::setrlimit(RLIMIT_MEMLOCK, &unlimited) == 0 || !has_capability(CAP_IPC_LOCK))
    return std::nullopt;
  return CAP_IPC_LOCK;
}

}  // namespace

User User::named(const std::string& name) {
  const passwd* const entry = ::getpwnam(name.c_str());
  if (entry == nullptr)
    throw Error("there is no user " + quoted(name) + ". Give -u one that exists.");
  return {entry->pw_uid, entry->pw_gid};
}

void give_up_privileges(std::optional<User> user, bool locks_memory) {
  const std::optional<int> kept = locks_memory ? capability_to_lock_memory() : std::nullopt;
  if (user && user->uid != ::geteuid()) {
    checked(::prctl(PR_SET_KEEPCAPS, kept ? 1 : 0, 0, 0, 0), "keep a capability");
    checked(::setgroups(0, nullptr), "give up root's groups");
    checked(::setresgid(user->gid, user->gid, user->gid), "change group");
    checked(::setresuid(user->uid, user->uid, user->uid), "change user");
  }
  if (::geteuid() == 0) return;
  drop_capabilities(kept);
  // Changing user closed /proc/<pid>/fd, through which peers reach a memfd of the segment.
  checked(::prctl(PR_SET_DUMPABLE, 1, 0, 0, 0), "open this process to its own user");
}

}  // namespace xseg
