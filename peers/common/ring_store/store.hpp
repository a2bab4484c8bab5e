#pragma once

#include <memory>

#include "peers/common/ring/list.hpp"
#include "peers/common/ring/store_schemes.hpp"
#include "peers/common/security/secret_file.hpp"
#include "xseg/os/error.hpp"

namespace ring {

struct StoreSettings {
  std::string place{};  // "file:PATH", or "etcd://HOST[:PORT][,...]/NAME".
  // For each step: a lock, a connection or an answer.
  std::chrono::milliseconds timeout{2000};

  // The rest is for etcd. With an authority it is reached by TLS. These are paths of PEM files.
  std::string ca_cert{};
  std::string cert{};
  std::string key{};              // Unless it is in the certificate's file.
  security::SecretFiles files{};  // For those two, when the store is opened.
  std::string user{};
  std::string password{};
};

// A write failed, and it is certain that the list was not stored and never will be.
class NotStored : public xseg::Error {
 public:
  using Error::Error;
};

// Where a ring's list is kept. One thread calls it at a time. The calls block, and throw
// xseg::Error with the cause. The process has to ignore SIGPIPE.
class Store {
 public:
  // It only judges the settings.
  static std::unique_ptr<Store> open(const StoreSettings& settings);

  Store(const Store&) = delete;
  Store& operator=(const Store&) = delete;
  virtual ~Store() = default;

  // Null if there is no list.
  std::shared_ptr<const List> load();
  // Stores the list if it is the next version of the stored one, or version one and there is none.
  // After any error but NotStored it may have been stored, or may be yet.
  bool compare_and_swap(const List& list);

 protected:
  Store(std::string name, bool indents) : name_(std::move(name)), indents_(indents) {}

 private:
  // Empty if there is none.
  virtual std::string read() = 0;
  // False if another has written since the last `read`, which gave `old`. It throws NotStored
  // where it can.
  virtual bool replace(const std::string& old, const std::string& text) = 0;

  bool is_next(const List& list) const;

  std::string name_;  // For messages.
  bool indents_;
  bool has_loaded_ = false;  // These two are as the last `read` left them.
  std::string text_;
  std::shared_ptr<const List> list_;
};

}  // namespace ring
