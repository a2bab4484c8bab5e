#include "xseg/os/privileges.hpp"

#include <grp.h>
#include <pwd.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <memory>

#include "xseg/os/error.hpp"

namespace xseg {
namespace {

using Capabilities = std::unique_ptr<std::remove_pointer_t<cap_t>, int (*)(void*)>;

// Gives up every capability for good, except one that the programs run by this process inherit too.
void drop_capabilities(std::optional<int> except) {
  const Capabilities kept(::cap_init(), ::cap_free);
  for (const cap_flag_t set : {CAP_EFFECTIVE, CAP_PERMITTED, CAP_INHERITABLE}) {
    if (except) ::cap_set_flag(kept.get(), set, 1, &*except, CAP_SET);
  }
  checked(::cap_set_proc(kept.get()), "give up capabilities");
  if (except) checked(::cap_set_ambient(*except, CAP_SET), "pass a capability on");
  checked(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), "give up future privileges");
}

// Lifts the limit on locked memory if it can. Otherwise returns the capability to keep, if any.
std::optional<int> capability_to_lock_memory() {
  const rlimit unlimited{RLIM_INFINITY, RLIM_INFINITY};
  if (::setrlimit(RLIMIT_MEMLOCK, &unlimited) == 0 || !has_capability(CAP_IPC_LOCK))
    return std::nullopt;
  return CAP_IPC_LOCK;
}

}  // namespace

bool has_capability(int capability) {
  const Capabilities own(::cap_get_proc(), ::cap_free);
  cap_flag_value_t value = CAP_CLEAR;
  if (own) ::cap_get_flag(own.get(), capability, CAP_EFFECTIVE, &value);
  return value == CAP_SET;
}

User User::named(const std::string& name) {
  const passwd* const entry = ::getpwnam(name.c_str());
  if (entry == nullptr) throw Error("there is no user {}. Give -u one that exists.", quoted(name));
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
