#pragma once

#include <optional>

#include "peers/cached/objects/depot.hpp"
#include "peers/cached/shared.hpp"
#include "xseg/request.hpp"

namespace cached {

// Answers Op::kScan and the topics of items/topics.hpp, writing into the request's room. It returns
// nothing for any other request. The caller holds no writer's lock.
std::optional<xseg::Result> answer_control(const Shared& shared, const xseg::Request& request,
                                           xseg::Seconds now);

// The same for "write-policy", which tells the policy, and with a further word first sets it.
std::optional<xseg::Result> answer_policy(const Depot& depot, std::string_view topic);

}  // namespace cached
