#pragma once

#include <nlohmann/json_fwd.hpp>

#include "peers/common/ring_store/http_client.hpp"
#include "peers/common/ring_store/list_store.hpp"

namespace ring {

// A client of the JSON gateway of an etcd cluster, version 3.4 or later. It uses one server until
// that server fails. If the settings have a user, it logs in whenever etcd wants a new token.
class EtcdGateway {
 public:
  // What became of a request that failed.
  enum class Outcome : uint8_t {
    kNotSent,
    kRejected,      // etcd did not apply the request.
    kMaybeApplied,  // etcd may have applied it, but will not do so later.
    kUnknown,       // etcd may have applied it, or may yet.
  };

  // A failed call. The message has the error from each server that was tried.
  struct Failure : xseg::Error {
    Failure(const std::string& message, Outcome its_outcome)
        : Error(message), outcome(its_outcome) {}

    Outcome outcome;  // At the last server that was tried.
  };

  // `servers` is "HOST[:PORT][,...]".
  EtcdGateway(std::string_view servers, ListStoreSettings settings);

  // Posts a request and returns the answer, or throws Failure. A request that is not repeatable is
  // never sent to a second server if the first may have received it.
  nlohmann::json call(const std::string& path, const nlohmann::json& request, bool is_repeatable);

 private:
  struct Server {
    std::string name;
    HttpClient client;
    // The login token. It has no value before the login, and is empty if authentication is off.
    std::optional<std::string> token{};
  };
  struct Answer;
  using Clock = std::chrono::steady_clock;

  void note_read_since(Clock::time_point began) {
    last_read_took_ = std::chrono::ceil<std::chrono::milliseconds>(Clock::now() - began);
  }
  std::optional<nlohmann::json> read_quickly(const std::string& path,
                                             const nlohmann::json& request);
  // Posts a request, and logs in first if there is no token or the token has expired.
  Answer call_as_user(Server& server, const std::string& path, const nlohmann::json& request,
                      bool is_repeatable) const;
  static Answer post(Server& server, const std::string& path, const nlohmann::json& request,
                     bool is_repeatable);

  ListStoreSettings settings_;
  std::vector<Server> servers_;
  size_t current_ = 0;
  std::chrono::milliseconds last_read_took_{};
};

}  // namespace ring
