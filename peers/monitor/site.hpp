#pragma once

// What is at each path.

#include "peers/monitor/http.hpp"
#include "peers/monitor/status.hpp"

namespace monitor {

// What has to be found out for an answer. Each has all of the one before.
enum class Need : uint8_t { kNothing, kHealth, kDetails };

Need need_of(const http::Question& question);

// Whether the client has called this server by a name that no web site can have, since a site may
// point its own at loopback.
bool is_addressed_to_loopback(const http::Question& question);

http::Answer answer_to(const http::Question& question, const xseg::Segment& segment,
                       const Findings& findings, KeyAccess keys);

}  // namespace monitor
