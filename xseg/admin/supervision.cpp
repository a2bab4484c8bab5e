#include "xseg/admin/supervision.hpp"

#include <poll.h>

#include <fmt/format.h>

#include "xseg/packet_socket.hpp"
#include "xseg/tables.hpp"

namespace xseg {
namespace {

constexpr std::string_view kRestart = "1 restart ";
constexpr std::string_view kDone = "done ";
constexpr std::string_view kRefused = "refused ";

// Long enough for a few other restarts that are ahead in the supervisor's queue.
constexpr int kAnswerTimeoutMs = 120'000;

}  // namespace

int restart_peer(const Segment& segment, const std::string& port) {
  if (!segment.control()[port_named(segment.control(), port)].is_supervised) {
    throw Error("{} was started by hand. Replace it by starting its successor with --take-over.",
                quoted(port));
  }
  const Fd socket = connect_for_packets(segment.directory(), kSupervisorSocket);
  if (!socket || send_packet(socket.get(), std::string(kRestart) + port) != Transfer::kDone) {
    throw Error("the segment's skerry is not running");
  }
  pollfd ready{socket.get(), POLLIN, 0};
  Packet answer;
  if (TEMP_FAILURE_RETRY(::poll(&ready, 1, kAnswerTimeoutMs)) != 1 ||
      receive_packet(socket.get(), answer) != Transfer::kDone) {
    throw Error("skerry gave no answer. `xseg report` shows which process has the port.");
  }
  if (answer.bytes.starts_with(kDone)) return std::atoi(&answer.bytes[kDone.size()]);
  throw Error(answer.bytes.substr(answer.bytes.starts_with(kRefused) ? kRefused.size() : 0));
}

std::optional<std::string> port_to_restart(std::string_view request) {
  if (!request.starts_with(kRestart)) return std::nullopt;
  return std::string(request.substr(kRestart.size()));
}

void answer_done(int socket, int pid) { send_packet(socket, fmt::format("{}{}", kDone, pid)); }

void answer_refused(int socket, std::string_view reason) {
  send_packet(socket, fmt::format("{}{}", kRefused, reason).substr(0, kLargestPacket));
}

}  // namespace xseg
