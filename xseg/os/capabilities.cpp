#include "xseg/os/capabilities.hpp"

#include <sys/capability.h>
#include <sys/prctl.h>

#include <memory>

#include "xseg/os/error.hpp"

namespace xseg {
namespace {

using Capabilities = std::unique_ptr<std::remove_pointer_t<cap_t>, int (*)(void*)>;

}  // namespace

bool has_capability(int capability) {
  const Capabilities own(::cap_get_proc(), ::cap_free);
  cap_flag_value_t value = CAP_CLEAR;
  return own && ::cap_get_flag(own.get(), capability, CAP_EFFECTIVE, &value) == 0 &&
         value == CAP_SET;
}

void drop_capabilities(std::optional<int> except) {
  const Capabilities kept(::cap_init(), ::cap_free);
  for (const cap_flag_t set : {CAP_EFFECTIVE, CAP_PERMITTED, CAP_INHERITABLE}) {
    if (except) ::cap_set_flag(kept.get(), set, 1, &*except, CAP_SET);
  }
  checked(::cap_set_proc(kept.get()), "give up capabilities");
  if (except) checked(::cap_set_ambient(*except, CAP_SET), "pass a capability on");
  checked(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), "give up future privileges");
}

}  // namespace xseg
