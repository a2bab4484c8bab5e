#include "tools/skerry/privileges.hpp"

#include <grp.h>
#include <pwd.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <memory>

#include <fmt/format.h>

#include "xseg/os/error.hpp"

namespace skerry {

void become_user(const std::string& name) {
  const passwd* const user = ::getpwnam(name.c_str());
  if (user == nullptr) {
    throw xseg::Error(
        fmt::format("there is no user {}. Give -u one that exists.", xseg::quoted(name)));
  }
  const uid_t uid = user->pw_uid;
  const gid_t gid = user->pw_gid;
  if (uid != ::geteuid()) {
    if (::geteuid() != 0) {
      throw xseg::Error(fmt::format("only root can become {}. Start as root, or leave out -u.",
                                    xseg::quoted(name)));
    }
    xseg::checked(::setgroups(0, nullptr), "give up root's groups");
    xseg::checked(::setresgid(gid, gid, gid), "change group");
    xseg::checked(::setresuid(uid, uid, uid), "change user");
  }
  if (uid == 0) return;
  const std::unique_ptr<std::remove_pointer_t<cap_t>, int (*)(void*)> none(::cap_init(),
                                                                           ::cap_free);
  xseg::checked(::cap_set_proc(none.get()), "give up capabilities");
  xseg::checked(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), "give up future privileges");
  // Changing user closed /proc/<pid>/fd, through which peers reach a memfd of the segment.
  xseg::checked(::prctl(PR_SET_DUMPABLE, 1, 0, 0, 0), "open this process to its own user");
}

}  // namespace skerry
