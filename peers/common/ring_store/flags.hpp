#pragma once

#include "peers/common/ring_store/store.hpp"
#include "peers/common/security/secret_file.hpp"

namespace ring {

// --ring, and the flags that go with etcd.
class StoreFlags {
 public:
  void add_to(CLI::App& app);
  // It reads the password, and throws xseg::Error.
  StoreSettings settings(const security::SecretFiles& files) const;

 private:
  StoreSettings settings_;
  std::string password_file_;
};

}  // namespace ring
