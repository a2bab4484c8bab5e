#pragma once

// What a tool may ask of the process that supervises a segment's peers.
//
// The request is one packet, "1 restart PORT", where 1 is the version of this exchange. The answer
// is one packet: "done " and the new pid, or "refused " and the reason.

#include <optional>

#include "xseg/segment.hpp"

namespace xseg {

constexpr const char* kSupervisorSocket = "supervisor";

// Has a supervised peer replaced by the program that is now on disk, and returns the new pid.
// Throws Error, with the reason, if that could not be done.
int restart_peer(const Segment& segment, const std::string& port);

// For the supervisor. The port, if the request is one that it knows.
std::optional<std::string> port_to_restart(std::string_view request);
void answer_done(int socket, int pid);
void answer_refused(int socket, std::string_view reason);

}  // namespace xseg
