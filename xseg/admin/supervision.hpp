#pragma once

// What a tool may ask of the process that supervises a segment's peers.
//
// The request is one packet, "1 restart PORT", where 1 is the version of this exchange. The answer
// is one packet: "done " and the new pid, or "refused " and the reason.

#include <optional>

#include "xseg/segment.hpp"

namespace xseg {

constexpr const char* kSupervisorSocket = "supervisor";

// Asks the supervisor to replace a peer with the program that is now on disk, and returns the new
// pid. Throws Error, with the reason, if that fails.
int restart_peer(const Segment& segment, const std::string& port);

// For the supervisor: returns the port that a request names, or nothing for an unknown request.
std::optional<std::string> port_to_restart(std::string_view request);
// For the supervisor: reports that the peer was replaced by the process `pid`.
void answer_done(int socket, int pid);
// For the supervisor: reports why the peer was not replaced.
void answer_refused(int socket, std::string_view reason);

}  // namespace xseg
