#pragma once

#include <nlohmann/json_fwd.hpp>

#include "peers/common/ring_store/http_client.hpp"
#include "peers/common/ring_store/store.hpp"

namespace ring {

// Calls on the JSON gateway of an etcd cluster, version 3.4 or later. It keeps to one server until
// that fails. Given a user, it logs in whenever etcd wants a new token.
class EtcdGateway {
 public:
  // What became of a request that failed.
  enum class Outcome : uint8_t {
    kNotSent,
    kRejected,      // etcd did not apply it.
    kMaybeApplied,  // etcd may have applied it, but will not do so later.
    kUnknown,       // etcd may have applied it, or may yet.
  };

  // Its message has what each server said.
  struct Failure : xseg::Error {
    Failure(const std::string& message, Outcome its_outcome)
        : Error(message), outcome(its_outcome) {}

    Outcome outcome;  // At the last server that was tried.
  };

  // `servers` is "HOST[:PORT][,...]".
  EtcdGateway(std::string_view servers, StoreSettings settings);

  // Throws Failure. A request that is not repeatable goes to no other server once one may have got
  // it.
  nlohmann::json call(const std::string& path, const nlohmann::json& request, bool is_repeatable);

 private:
  struct Server {
    std::string name;
    HttpClient client;
    // None until it has logged in. It is empty if etcd had authentication switched off.
    std::optional<std::string> token{};
  };
  struct Answer;

  Answer call_as_user(Server& server, const std::string& path, const nlohmann::json& request,
                      bool is_repeatable) const;
  static Answer post(Server& server, const std::string& path, const nlohmann::json& request,
                     bool is_repeatable);

  StoreSettings settings_;
  std::vector<Server> servers_;
  size_t current_ = 0;
};

}  // namespace ring
