// The changes that a proxy makes to the shared state. The Coordinator decides when.

#pragma once

#include "peers/proxy/sharing/state.hpp"

namespace proxy::sharing {

// The first state, in which every server is trusted with what it holds.
State draft_of(const Proposal& proposal, int64_t now_ns);

// Whether keys have several copies, or soon will.
bool is_replicated(const State& state);

void eject(State& state, Server& server, int64_t now_ns);
// Takes a server out of use until it has been flushed.
void require_flush(State& state, Server& server, int64_t now_ns);
void require_flush_of_all(State& state, int64_t now_ns);

// Whether a server's refill time is over.
bool is_promotion_due(const State& state, int64_t now_ns);
// Begins a change of Lists, or replaces one that is only announced. It promotes the servers that
// are due, and puts the list of `next` in force, if there is one.
void announce(State& state, const Proposal* next, int64_t now_ns);

// These two move each server, and the Lists, on by one step where nothing holds them back. All
// proxies must have applied this very state.
void advance_servers(State& state, xseg::Seconds refill_time, int64_t now_ns);
void advance_lists(State& state, int64_t now_ns);

}  // namespace proxy::sharing
