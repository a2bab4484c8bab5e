#include "peers/common/ring/leave.hpp"

#include "peers/common/ring/topics.hpp"
#include "xseg/client.hpp"
#include "xseg/log.hpp"
#include "xseg/os/error.hpp"

namespace ring {

bool leave_ring(const std::string& segment, const std::string& port,
                const std::function<void()>& pause) {
  constexpr std::chrono::seconds kSilenceTimeout{5};
  using Clock = std::chrono::steady_clock;
  std::string why = "it does not answer";
  try {
    xseg::Client node(
        segment, {.target = port, .timeout = std::chrono::milliseconds(100), .only_asks = true});
    for (Clock::time_point heard = Clock::now(); Clock::now() < heard + kSilenceTimeout; pause()) {
      const xseg::Client::Reply reply = node.call({.op = xseg::Op::kControl, .key = kLeaveTopic});
      if (reply.ok()) return true;
      if (reply.status == xseg::Status::kExists) heard = Clock::now();
      if (reply.status != xseg::Status::kDenied) continue;
      why = reply.value;
      break;
    }
  } catch (const xseg::Error& error) {
    why = error.what();
  }
  xseg::log(xseg::Level::kWarning, "the node stops without leaving the ring, because " + why);
  return false;
}

}  // namespace ring
