#pragma once

// The HTTP endpoints: which path gives which response.

#include "peers/monitor/http.hpp"
#include "peers/monitor/status.hpp"

namespace monitor {

// How much of a probe a response needs. Each depth includes those before it.
enum class ProbeDepth : uint8_t { kNone, kHealth, kDetails };

ProbeDepth probe_depth_for(const http::Request& request);

// Whether the Host header is localhost or a loopback address. A client on loopback is not enough: a
// web site can point its own name at loopback, and so have a browser ask for it.
bool is_addressed_to_loopback(const http::Request& request);

// Builds the response. `probed` must come from a probe as deep as `probe_depth_for` asks.
http::Response response_to(const http::Request& request, const xseg::Segment& segment,
                           const ProbeResult& probed, KeyAccess keys);

}  // namespace monitor
