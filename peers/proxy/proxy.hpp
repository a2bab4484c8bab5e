#pragma once

#include <list>

#include "peers/proxy/dumps/dump_table.hpp"
#include "peers/proxy/relay.hpp"
#include "peers/proxy/warden.hpp"
#include "xseg/peer.hpp"

namespace proxy {

// One thread of skerry-proxy. The first also has the wardens.
class Proxy final : public xseg::Peer {
 public:
  Proxy(Fleet& fleet, DumpTable& dumps, unsigned thread, std::atomic<bool>& has_successor)
      : fleet_(fleet), dumps_(dumps), thread_(thread), has_successor_(has_successor) {}

  void on_start() override;
  void on_requests(std::span<xseg::Request> requests) override;
  bool on_turn() override;
  void on_tick() override;
  void on_retire() override { has_successor_ = true; }

 private:
  void serve_other(xseg::Request request);
  bool gives_only_errors() const;
  Xjob<> tell_figures(xseg::Request request);
  Xjob<> limit_memory(xseg::Request request, uint64_t mib);
  Xjob<> scan(xseg::Request request, uint64_t cursor, std::optional<uint64_t> most_cold);

  Fleet& fleet_;
  DumpTable& dumps_;
  unsigned thread_;
  std::atomic<bool>& has_successor_;
  std::unique_ptr<Relay> relay_;
  std::list<Warden> wardens_;
};

}  // namespace proxy
