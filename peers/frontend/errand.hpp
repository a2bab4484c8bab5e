#pragma once

#include <functional>
#include <string>

#include "peers/common/memcached/call.hpp"

namespace frontend {

struct ErrandStep {
  memcached::AdminReply reply{};
  std::string topic{};  // A control topic to ask the pipeline next. Empty when the errand is done.
  bool closes = false;
};

// The work of one admin command. It is called first with null, and then with the answer to each
// topic that it asks for.
using Errand = std::function<ErrandStep(const xseg::Result* answer)>;

}  // namespace frontend
