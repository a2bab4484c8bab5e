#include "peers/common/ring/topics.hpp"
#include "peers/frontend/admin/commands.hpp"

namespace frontend::admin {

// Outside a ring there is no such command, as in memcached.
Errand config(const Arguments& arguments) {
  if (arguments.count() != 2 || arguments[0] != "get" || arguments[1] != "cluster")
    return just(refusal());
  return [](const xseg::Result* answer) -> ErrandStep {
    if (answer == nullptr) return ErrandStep::ask(ring::kNodesTopic);
    if (answer->status == xseg::Status::kOk)
      return {{AdminReply::Kind::kConfig,
               ring::NodeDirectory::from_text(answer->value).elasticache_config()}};
    return {answer->status == xseg::Status::kNoRoute ? refusal() : failure(answer->status)};
  };
}

}  // namespace frontend::admin
