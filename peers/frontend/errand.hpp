#pragma once

#include <functional>
#include <string>

#include "peers/common/memcached/call.hpp"

namespace frontend {

struct ErrandStep {
  memcached::AdminReply reply{};
  std::string topic{};  // A control topic to ask the pipeline next.
  bool closes = false;
  size_t room = size_t{64} << 10;  // For the topic's answer.
};

// The work of one admin command. It is called first with null, and then with the answer to each
// topic that it asks for, or with null again after a partial reply. A step with neither is the
// last.
using Errand = std::function<ErrandStep(const xseg::Result* answer)>;

}  // namespace frontend
