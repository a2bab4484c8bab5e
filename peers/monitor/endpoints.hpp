#pragma once

// The HTTP endpoints: which path gives which response.

#include "peers/monitor/http.hpp"
#include "peers/monitor/status.hpp"

namespace monitor {

// What has to run after a request has arrived, for its response to be up to date.
struct Needs {
  bool probe = false;
  bool survey = false;
};
Needs needs_of(const http::Request& request);

// Whether the Host header is localhost or a loopback address. A client on loopback is not enough: a
// web site can point its own name at loopback, and so have a browser ask for it.
bool is_addressed_to_loopback(const http::Request& request);

http::Response response_to(const http::Request& request, const xseg::Segment& segment,
                           const Observations& observed, KeyAccess keys);

}  // namespace monitor
