#pragma once

#include "peers/common/ring_store/etcd_gateway.hpp"

namespace ring {

// A list under the key /skerry/NAME of an etcd cluster.
class EtcdStore final : public Store {
 public:
  explicit EtcdStore(const StoreSettings& settings);

 private:
  std::string read() override;
  bool replace(const std::string& old, const std::string& text) override;

  std::string key_;  // In base64.
  EtcdGateway gateway_;
  std::string revision_;  // Of the key's last change. It is "0" if there is no such key.
};

}  // namespace ring
