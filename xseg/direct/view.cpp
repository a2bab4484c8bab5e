#include "xseg/direct/view.hpp"

#include "xseg/state_file.hpp"

namespace xseg {
namespace {

Mapping map_view_file(const Segment& segment, std::string_view port) {
  const std::optional<StateFile> file =
      StateFile::provide(segment.directory(), ViewFile::name_for(port), ViewFile::kMagic,
                         ViewFile::kVersion, sizeof(ViewFile::Header), sizeof(ViewFile::Header));
  if (!file) throw ShmFullError("/dev/shm is full");
  if (file->is_new()) file->stamp(ViewFile::kMagic, ViewFile::kVersion);
  return {file->fd(), sizeof(ViewFile)};
}

}  // namespace

ItemView::ItemView(const Segment& segment, std::string_view port)
    : control_(segment.control()),
      mapping_(map_view_file(segment, port)),
      file_(*reinterpret_cast<ViewFile*>(mapping_.bytes().data())) {}

bool ItemView::is_pinned(xtypes::SlabId slab) const {
  bool is_found = false;
  file_.header.may_pin.for_each([&](WorkerId worker) {
    const ViewFile::Record& record = file_.records[raw(worker)];
    is_found |= record.pin.has(slab) && control_.is_live(worker) &&
                control_[control_[worker].run].state.load().serial == record.pinning_run;
  });
  return is_found;
}

void ItemView::publish(const Binding& binding, const ViewSettings& settings, TakeMarks take) {
  threads_ = binding.record().profile.threads;
  take_ = std::move(take);
  file_.header.settings = settings;
  binding_ = &binding;
  republish(settings.geometry);
}

void ItemView::republish(xtypes::Geometry geometry) {
  file_.header.settings.geometry = geometry;
  ++file_.header.publications;
  binding_->allow(DirectReads::kOfItsItems);
}

void ItemView::take_marks(unsigned thread, unsigned threads) {
  std::array<xtypes::ReadMark, 512> batch;
  file_.header.has_record.for_each([&](WorkerId worker) {
    if (ViewFile::consumer_of(raw(worker), threads) != thread) return;
    auto& queue = file_.records[raw(worker)].marks;
    // The lock is held until the marks are in their items, so that another caller waits for that.
    const std::lock_guard lock(consumer_locks_[raw(worker)]);
    for (size_t left = queue.read_available(); left != 0;) {
      const size_t count = queue.pop(batch.data(), std::min(left, batch.size()));
      take_(std::span(batch).first(count));
      left -= count;
    }
  });
}

}  // namespace xseg
