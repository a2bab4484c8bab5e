#pragma once

// Commands and results, as messages. The side that asks converts all times.

#include <string>

#include "peers/synapsed/clock_gap.hpp"
#include "peers/synapsed/wire.hpp"

namespace synapsed {

// The key and the value are to follow each of these.
wire::Request request_for(const xseg::Command& command, uint16_t id, size_t room,
                          const ClockGap& gap, xseg::Seconds now);
wire::Reply reply_for(const xseg::Result& result, uint16_t id);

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
