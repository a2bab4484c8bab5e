#pragma once

// A mode, such as a store, a proxy or a ring, is a recipe that adds peers to the plan.

#include "tools/skerry/client_addresses.hpp"
#include "tools/skerry/plan.hpp"

namespace skerry {

// Whether the settings call for a cached.
bool has_cached(const Settings& settings);

// Fills an empty plan with what its settings call for. They have a name and a number of threads.
// The plan must not move afterwards. Throws xseg::Error.
void follow_recipes(Plan& plan, const ClientAddresses& clients);

// Makes the plan's last peer, a cached, a node of a ring. Returns the port that clients' requests
// go to. Throws xseg::Error.
std::string add_ring(Plan& plan, const ClientAddresses& clients);

}  // namespace skerry
