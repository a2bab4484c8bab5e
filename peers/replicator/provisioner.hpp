#pragma once

#include "peers/replicator/options.hpp"
#include "peers/replicator/peer_context.hpp"

namespace replicator {

// Runs the --provisioner command to create or release an instance, and reports the outcome to
// Node::on_provisioned.
//
// The command runs under timeout(1), in a session of its own. So it ends in time even if this
// process dies, and the nodes that it starts do not end with this process.
Xjob<> run_provisioner(PeerContext& peer, const Options& options, ProvisionAction action,
                       std::string instance);

}  // namespace replicator
