#pragma once

// Converts requests and results to and from the link's messages. The requesting side converts all
// times between the two clocks.

#include <array>
#include <string>
#include <string_view>

#include "peers/synapsed/clock_offset.hpp"
#include "peers/synapsed/wire.hpp"
#include "xseg/payload.hpp"

namespace synapsed {

// A request as it crosses a link. The views point into its slot, or into its message.
struct LinkRequest {
  static LinkRequest of(const xseg::Command& command) {
    return {command.op, command.traits(), command.key, command.value,
            payload_of(command, command.value.size())};
  }
  xseg::Command command() const {
    return command_of(op, traits.family(), key, value, payload.bytes());
  }

  xseg::Op op;
  xseg::OpTraits traits;
  std::string_view key;
  std::string_view value;
  xseg::Payload payload;
  uint32_t room = 0;
  uint16_t id = 0;
  uint64_t ticket = 0;
  uint64_t fencing_token = 0;
};

// Converts the times in the request's payload to the other side's clock. `now` is on our clock.
void convert_times(LinkRequest& request, const ClockOffset& offset, xseg::Seconds now);

// The part of a request's message that comes before its key and value.
class RequestHeader {
 public:
  explicit RequestHeader(const LinkRequest& request);
  std::string_view bytes() const { return {bytes_.data(), size_}; }

 private:
  std::array<char, sizeof(wire::Request) + xseg::Payload::kMaxBytes> bytes_;
  size_t size_;
};

// The header of a reply's message. The caller sends the result's value after it.
wire::Reply reply_for(const xseg::Result& result, uint16_t id);

// Each decodes a whole message that Parser has checked. The results have views into the message.
LinkRequest request_in(std::string_view message);
xseg::Result result_in(std::string_view message, const ClockOffset& offset);

// Copies a ScanPage from the other side, with its times converted to our clock.
std::string with_our_times(std::string_view page, const ClockOffset& offset);

// Whether a request is a client's, which one node of a ring has relayed to another. The relaying
// node retries it if the answer is kUnavailable.
constexpr bool is_relayed(uint64_t fencing_token, xseg::Traffic traffic) {
  return fencing_token != 0 && traffic == xseg::Traffic::kClient;
}

}  // namespace synapsed
