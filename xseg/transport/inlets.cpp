#include "xseg/transport/inlets.hpp"

#include "xseg/tables.hpp"

namespace xseg {

void Inlets::refresh() {
  Control& control = binding_.control();
  for_each_link(control, [&](LinkRecord& link, LinkEnds ends) {
    const auto is_of_link = [&](const Inlet& inlet) { return inlet.link == &link; };
    if (ends.to == binding_.id() && is_held(link, ends, link.receivers_left, thread_) &&
        std::none_of(inlets_.begin(), inlets_.end(), is_of_link)) {
      add(link, ends);
    }
  });
  for (Inlet& inlet : inlets_) {
    if (inlet.state != State::kOpen || control.is_live(inlet.channel.other())) continue;
    inlet.state = State::kToClose;
    has_links_to_close_ = true;
  }
}

void Inlets::add(LinkRecord& link, LinkEnds ends) {
  const RunRecord& upstream = binding_.control()[ends.from];
  std::vector<Inlet> added;
  for (unsigned thread = 0; thread < upstream.profile.threads; ++thread) {
    Lane& lane = binding_.lane(ends, thread, thread_);
    const WorkerId sender = upstream.first_worker + thread;
    added.push_back({{binding_.transport(), lane.requests, lane.replies, id_, sender,
                      binding_.doorbell(sender)},
                     &link});
  }
  inlets_.insert(inlets_.end(), added.begin(), added.end());
  index_inlets();
}

// The death was seen before the last notices were taken, so no more can come.
void Inlets::close_links() {
  for (Inlet& inlet : inlets_) {
    if (inlet.state != State::kToClose) continue;
    inlet.state = State::kClosed;
    inlet.link->receivers_closed |= uint64_t{1} << thread_;
  }
  has_links_to_close_ = false;
  has_closed_links_ = true;
}

bool Inlets::leave_links() {
  std::vector<LinkRecord*> finished;
  for (const Inlet& inlet : inlets_) {
    if (inlet.state == State::kClosed && (finished.empty() || finished.back() != inlet.link)) {
      finished.push_back(inlet.link);
    }
  }
  const size_t closed = finished.size();
  for (const Inlet& inlet : inlets_) {
    if (inlet.owed != 0 || inlet.state != State::kClosed) std::erase(finished, inlet.link);
  }
  has_closed_links_ = finished.size() != closed;
  for (LinkRecord* const link : finished) {
    std::erase_if(inlets_, [&](const Inlet& inlet) { return inlet.link == link; });
    link->receivers_left |= uint64_t{1} << thread_;
  }
  index_inlets();
  return !finished.empty();
}

void Inlets::index_inlets() {
  for (size_t i = 0; i < inlets_.size(); ++i) {
    inlet_of_[raw(inlets_[i].channel.other())] = static_cast<uint16_t>(i);
  }
}

}  // namespace xseg
