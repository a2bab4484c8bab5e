#include "peers/common/security/login_policy.hpp"

#include "xseg/tables.hpp"

namespace security {
namespace {

std::optional<std::string> port_of_live_run_with(const xseg::Segment& segment, xseg::Trait trait) {
  std::optional<std::string> found;
  xseg::Control& control = segment.control();
  xseg::for_each_run(control, [&](xseg::RunId, const xseg::RunRecord& run, xseg::RunState state) {
    if ((run.profile.traits & trait) != 0 && segment.is_alive(state))
      found = control[run.port].name.view();
  });
  return found;
}

}  // namespace

std::optional<std::string> port_that_needs_login(const xseg::Segment& segment) {
  std::optional<std::string> found = port_of_live_run_with(segment, xseg::kNeedsLogin);
  xseg::for_each_port(segment.control(), [&](xseg::PortId, const xseg::PortRecord& port) {
    if ((port.latest.traits & xseg::kNeedsLogin) != 0) found = port.name.view();
  });
  return found;
}

std::optional<std::string> port_with_open_links(const xseg::Segment& segment) {
  return port_of_live_run_with(segment, xseg::kConflictsWithLogin);
}

}  // namespace security
