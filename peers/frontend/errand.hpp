#pragma once

#include <functional>
#include <optional>
#include <string>

#include "peers/common/items/replication.hpp"
#include "peers/common/memcached/call.hpp"

namespace frontend {

// What an admin command asks the pipeline: a control topic, or a step of a scan.
struct Query {
  xseg::Op op = xseg::Op::kControl;
  std::string topic{};
  items::ReplicationPayload payload{};
};

struct ErrandStep {
  static ErrandStep ask(std::string_view topic) {
    return {.query = Query{.topic = std::string(topic)}};
  }

  memcached::AdminReply reply{};
  std::optional<Query> query{};  // To send next.
  bool closes = false;
};

// The work of one admin command. It is called first with null, and then with the answer to each
// query that it makes, or with null again after a partial reply. A step with neither is the
// last.
using Errand = std::function<ErrandStep(const xseg::Result* answer)>;

}  // namespace frontend
