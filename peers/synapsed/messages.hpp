#pragma once

// Commands and results, as messages. The side that asks converts all times.

#include <string>

#include "peers/synapsed/clock_gap.hpp"
#include "peers/synapsed/wire.hpp"

namespace synapsed {

// Whether the command asks for something that version 1 of the link cannot say.
inline bool needs_extension(const xseg::Command& command) {
  return command.options > UINT16_MAX || (joins_value(command.op) && command.has(xseg::kCreate));
}

// The key and the value are to follow each of these. Of a request, only `header_of` is sent.
wire::ExtendedRequest request_for(const xseg::Command& command, uint16_t id, size_t room,
                                  const ClockGap& gap, xseg::Seconds now);
wire::Reply reply_for(const xseg::Result& result, uint16_t id);

inline std::string_view header_of(const wire::ExtendedRequest& whole) {
  return wire::bytes_of(whole).substr(0, header_size(whole.request.envelope.type));
}

// Each takes a whole message that Parser has passed, and gives views of it.
xseg::Command command_in(std::string_view message);
xseg::Result result_in(std::string_view message, const ClockGap& gap);

// The answer to a control topic, with any times in it put on this side's clock.
std::string with_our_times(std::string_view topic, std::string_view answer, const ClockGap& gap);

// Whether it is a client's request that a peer passes to its like on another host. That peer tries
// again if the answer is kUnavailable.
inline bool is_relayed(const xseg::Command& command) {
  return command.pass != 0 && command.traffic == xseg::Traffic::kClient;
}

}  // namespace synapsed
