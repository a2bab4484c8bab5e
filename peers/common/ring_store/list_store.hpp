#pragma once

#include <memory>

#include "peers/common/ring/list.hpp"
#include "peers/common/ring/store_schemes.hpp"
#include "peers/common/security/secret_file.hpp"
#include "xseg/os/error.hpp"

namespace ring {

struct ListStoreSettings {
  std::string location{};  // "file:PATH", or "etcd://HOST[:PORT][,...]/NAME".
  // For each step of a call: taking a lock, connecting, or waiting for an answer.
  std::chrono::milliseconds timeout{2000};

  // The rest is for etcd. The first three are paths of PEM files, and `ca_cert` turns TLS on.
  std::string ca_cert{};
  std::string cert{};
  std::string key{};              // Empty if the key is in the certificate's file.
  security::SecretFiles files{};  // Reads those files when the store is opened.
  std::string user{};
  std::string password{};
};

// A write failed, and it is certain that the list was not stored and never will be.
class NotStored : public xseg::Error {
 public:
  using Error::Error;
};

// Stores a ring's list, and changes it by compare-and-swap. Only one thread may call it at a time.
// Calls block, and throw xseg::Error with the cause of a failure. The process must ignore SIGPIPE.
class ListStore {
 public:
  // Checks the settings, and returns the kind of store that they name. It does not contact the
  // store.
  static std::unique_ptr<ListStore> open(const ListStoreSettings& settings);

  ListStore(const ListStore&) = delete;
  ListStore& operator=(const ListStore&) = delete;
  virtual ~ListStore() = default;

  // Reads the stored list. Null if there is none.
  std::shared_ptr<const List> load();
  // Stores the list and returns true if it is the next version of the stored one, or if it is
  // version 1 and none is stored. After any error other than NotStored the outcome is unknown: the
  // list may have been stored, or may be stored later.
  bool compare_and_swap(const List& list);

 protected:
  ListStore(std::string name, bool indents) : name_(std::move(name)), indents_(indents) {}

 private:
  // Returns the stored text, which is empty if there is no list.
  virtual std::string read() = 0;
  // Stores `text`, unless another process has written since the last `read`, which returned `old`.
  // It throws NotStored whenever it is certain that a failed write had no effect.
  virtual bool replace(const std::string& old, const std::string& text) = 0;

  bool is_next(const List& list) const;

  std::string name_;  // For error messages.
  bool indents_;
  bool has_loaded_ = false;  // `text_` and `list_` are the result of the last `read`.
  std::string text_;
  std::shared_ptr<const List> list_;
};

// The two kinds of store that ListStore::open chooses from, in file_store.cpp and etcd_store.cpp.
std::unique_ptr<ListStore> open_file_store(const ListStoreSettings& settings);
std::unique_ptr<ListStore> open_etcd_store(const ListStoreSettings& settings);

}  // namespace ring
