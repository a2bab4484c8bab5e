#pragma once

#include <algorithm>
#include <array>
#include <string>
#include <string_view>
#include <vector>

#include "peers/proxy/limits.hpp"

namespace proxy {

// The numbers are part of the record's layout, and what each stands for never changes.
enum class Hash : uint8_t { kRendezvous, kKetama, kKetamaMd5 };

// All that decides where keys go.
struct ServerList {
  struct Member {
    bool operator==(const Member&) const = default;

    std::string name;  // It is hashed, so a server keeps its keys when its address changes.
    uint32_t weight = 1;
    ServerId server = 0;  // Several members may name one server, which keeps one copy of a key.
  };

  bool operator==(const ServerList&) const = default;

  std::vector<Member> members;  // Their order does not matter.
  Hash hash = Hash::kRendezvous;
  std::string tag{};  // Empty, or the two bytes between which a key has the part that is hashed.
  size_t replicas = 1;
};

// The servers that keep a key, its primary first.
class Holders {
 public:
  const ServerId* begin() const { return servers_.data(); }
  const ServerId* end() const { return begin() + size_; }
  size_t size() const { return size_; }
  bool has(ServerId server) const { return std::find(begin(), end(), server) != end(); }

  void add(ServerId server) { servers_[size_++] = server; }

 private:
  std::array<ServerId, kMostReplicas> servers_{};
  uint8_t size_ = 0;
};

// Says which servers keep a key. It never changes, so any thread may ask.
//
// By default each server draws a lot for each key, and the best draws win (rendezvous hashing).
// Shares are then exact, and a server that comes or goes moves no key but its own. With ketama the
// primary is where twemproxy puts the key, and the replicas are the next servers on the circle.
class Placement {
 public:
  // The list has at least as many different servers as replicas.
  explicit Placement(ServerList list);

  const ServerList& list() const { return list_; }
  Holders holders(std::string_view key) const;

 private:
  struct Point {
    uint32_t place;
    ServerId server;
  };

  void lay_out_circle();
  std::string_view hashed_part(std::string_view key) const;
  Holders by_lots(std::string_view text) const;
  Holders by_circle(std::string_view text) const;

  ServerList list_;
  std::vector<uint64_t> seeds_;  // By member.
  bool has_weights_ = false;
  std::vector<Point> circle_;
  std::vector<uint32_t> first_of_arc_;  // The first point from the start of each arc on.
};

}  // namespace proxy
