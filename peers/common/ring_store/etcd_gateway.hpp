#pragma once

#include <nlohmann/json_fwd.hpp>

#include "peers/common/ring_store/store.hpp"

namespace httplib {
class ClientImpl;
}

namespace ring {

// Calls on the JSON gateway of an etcd cluster, version 3.4 or later. It keeps to one server until
// that fails, and logs in again when its token has lapsed.
class EtcdGateway {
 public:
  // `servers` is "HOST[:PORT][,...]".
  EtcdGateway(std::string_view servers, StoreSettings settings);
  EtcdGateway(const EtcdGateway&) = delete;
  EtcdGateway& operator=(const EtcdGateway&) = delete;
  ~EtcdGateway();

  // Throws xseg::Error with what each server said. A request that is not repeatable goes to no
  // other server once one may have got it.
  nlohmann::json call(const std::string& path, const nlohmann::json& request, bool is_repeatable);

 private:
  struct Server {
    std::string name;
    std::unique_ptr<httplib::ClientImpl> client;
    std::string token{};
  };
  struct Answer;

  void add_server(const std::string& place);
  Answer call_as_user(Server& server, const std::string& path, const nlohmann::json& request) const;
  static Answer post(Server& server, const std::string& path, const nlohmann::json& request);

  StoreSettings settings_;
  std::vector<Server> servers_;
  size_t current_ = 0;
};

}  // namespace ring
