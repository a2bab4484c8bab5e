#pragma once

#include "peers/common/memcached/blocking/listing.hpp"
#include "peers/proxy/backend_set.hpp"

namespace proxy {

// Lists each key that the proxy serves once, by asking one backend after another on a connection of
// its own. It blocks, so it must not run on a thread that serves requests.
//
// A key is listed from the backend that a read would get it from. So replicas' copies are left out,
// and so are keys that a backend still has but no longer holds.
class KeyLister {
 public:
  // Takes a snapshot of the backends' health, and uses it throughout. Without `most_cold` it lists
  // all keys. With it, it lists what list_cold_keys shows, and stops after that many items (unless
  // that is zero) or after 2 MiB of keys.
  KeyLister(const BackendSet& backends, xseg::Seconds now, std::optional<uint64_t> most_cold,
            memcached::blocking::Waiter& waiter)
      : backends_(backends),
        snapshot_(backends.snapshot()),
        began_(now),
        most_cold_(most_cold),
        waiter_(waiter) {}

  // Call it once. `visit` may block. Throws xseg::Error if the list would be incomplete.
  void list(const memcached::blocking::KeyVisitor& visit);

 private:
  std::vector<BackendId> backends_to_ask() const;
  void list_backend(BackendId id, const memcached::blocking::KeyVisitor& visit);
  bool is_at_limit() const;
  bool is_listed_by(BackendId id, std::string_view key);

  const BackendSet& backends_;
  Snapshot snapshot_;
  xseg::Seconds began_;
  std::optional<uint64_t> most_cold_;
  memcached::blocking::Waiter& waiter_;
  // The hashes of listed keys that another backend may list too. The first `sorted_` are from
  // earlier backends, and are sorted.
  std::vector<uint64_t> visited_;
  ptrdiff_t sorted_ = 0;
  uint64_t listed_keys_ = 0;
  size_t listed_bytes_ = 0;
};

}  // namespace proxy
