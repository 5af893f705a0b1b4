#include "log_frames.h"

enum { SYNC_FIRST = 0xF7, SYNC_SECOND = 0xC1, HEAD_BYTES = 15, CRC_BYTES = 4, MOST_PAYLOAD_BYTES = 8192 };
enum { KIND_AT = 2, SIZE_AT = 3, RECORDING_AT = 5, INDEX_AT = 9 };
enum { BLOCK = 2, LIVE = 128, LONGEST_VARINT = 4, LISTED_SECTIONS = 63 };
enum { PLAIN, FIRST_DIFFERENCES, SECOND_DIFFERENCES, WIDE };
enum { FIRST_LEVEL = 16, LEVEL_SHIFT = 2, ESCAPE_ONES = 16, ESCAPE_BITS = 18 };
enum { CRC_SLICES = 8 };

typedef struct {
    const uint8_t *at, *end;
} Bytes;

typedef struct {
    Bytes bytes;
    uint64_t waiting; /* the next bit is the highest */
    int count;        /* negative once more were taken than there are */
} Bits;

typedef struct {
    uint32_t slices[CRC_SLICES][256];
} CrcTable;

static int64_t little_endian(const uint8_t *bytes, int count)
{
    int64_t value = 0;
    for (int place = 0; place < count; place++)
        value |= (int64_t)bytes[place] << 8 * place;
    return value;
}

static int32_t signed_sample(const uint8_t *bytes, int width)
{
    int32_t sign = 1 << (8 * width - 1);
    return (int32_t)(little_endian(bytes, width) ^ sign) - sign;
}

static void fill_crc_table(CrcTable *table)
{
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int slice = 0; slice < CRC_SLICES; slice++) {
            for (int bit = 0; bit < 8; bit++)
                crc = crc >> 1 ^ (crc & 1) * 0xEDB88320u;
            table->slices[slice][byte] = crc;
        }
    }
}

static uint32_t crc32(const CrcTable *table, const uint8_t *bytes, int64_t size)
{
    uint32_t crc = 0xFFFFFFFFu;
    for (; size >= CRC_SLICES; size -= CRC_SLICES, bytes += CRC_SLICES) {
        uint64_t before = crc;
        crc = 0;
        for (int place = 0; place < CRC_SLICES; place++)
            crc ^= table->slices[CRC_SLICES - 1 - place][(bytes[place] ^ before >> 8 * place) & 0xFF];
    }
    for (; size; size--, bytes++)
        crc = crc >> 8 ^ table->slices[0][(*bytes ^ crc) & 0xFF];
    return ~crc;
}

/* Return -1 if the number has no end. */
static int64_t take_varint(Bytes *bytes)
{
    int64_t value = 0;
    for (int place = 0; place < LONGEST_VARINT && bytes->at < bytes->end; place++) {
        uint8_t byte = *bytes->at++;
        value |= (int64_t)(byte & 0x7F) << 7 * place;
        if (byte < 0x80)
            return value;
    }
    return -1;
}

/* Return the section's number, or -1 if there is no whole one. */
static int take_section(Bytes *payload, Bytes *section)
{
    if (payload->at == payload->end)
        return -1;
    int number = *payload->at++;
    int64_t size = take_varint(payload);
    if (size < 0 || size > payload->end - payload->at)
        return -1;
    *section = (Bytes){payload->at, payload->at + size};
    payload->at += size;
    return number;
}

static Bytes payload_of(const uint8_t *data, const LogFrame *frame)
{
    return (Bytes){data + frame->start + HEAD_BYTES, data + frame->stop - CRC_BYTES};
}

static void survey_block(Bytes payload, LogFrame *frame)
{
    int64_t span = take_varint(&payload);
    Bytes section;
    while (span > 0 && payload.at < payload.end) {
        int number = take_section(&payload, &section);
        if (number < 0)
            return;
        if (number < LISTED_SECTIONS)
            frame->sections |= (int64_t)1 << number;
    }
    frame->span = span > 0 ? span : 0;
}

/* Return the size of the frame that seems to start here, or 0. If it is cut off, that is more than `left`. */
static int64_t claimed_size(const uint8_t *head, int64_t left)
{
    if (head[0] != SYNC_FIRST || (left > 1 && head[1] != SYNC_SECOND))
        return 0;
    int64_t payload_size = left < HEAD_BYTES ? 0 : little_endian(head + SIZE_AT, 2);
    return payload_size > MOST_PAYLOAD_BYTES ? 0 : HEAD_BYTES + payload_size + CRC_BYTES;
}

int64_t find_log_frames(const uint8_t *data, int64_t size, int is_final, LogFrame *frames, int64_t *used)
{
    CrcTable table;
    fill_crc_table(&table);
    int64_t count = 0, at = 0;
    while (at < size) {
        const uint8_t *head = data + at;
        int64_t length = claimed_size(head, size - at), checked = length - CRC_BYTES;
        if (length > size - at && !is_final)
            break;
        int is_whole = length && length <= size - at;
        if (!is_whole || crc32(&table, head, checked) != little_endian(head + checked, CRC_BYTES)) {
            at++;
            continue;
        }
        LogFrame *frame = &frames[count++];
        *frame = (LogFrame){.start = at, .stop = at + length, .kind = head[KIND_AT]};
        frame->recording = little_endian(head + RECORDING_AT, 4);
        frame->index = little_endian(head + INDEX_AT, 6);
        if (frame->kind == BLOCK || frame->kind == LIVE)
            survey_block(payload_of(data, frame), frame);
        at += length;
    }
    *used = at;
    return count;
}

static uint32_t take_bits(Bits *bits, int count)
{
    uint32_t value = (uint32_t)(bits->waiting >> 32 >> (32 - count));
    bits->waiting <<= count;
    bits->count -= count;
    return value;
}

static uint32_t take_rice_code(Bits *bits, uint32_t level, int escape_bits)
{
    for (; bits->count <= 56 && bits->bytes.at < bits->bytes.end; bits->count += 8)
        bits->waiting |= (uint64_t)*bits->bytes.at++ << (56 - bits->count);
    uint32_t ones = 0;
    while (ones < ESCAPE_ONES && take_bits(bits, 1))
        ones++;
    if (ones == ESCAPE_ONES)
        return take_bits(bits, escape_bits);
    int low_bits = 0;
    while (level >> (low_bits + LEVEL_SHIFT + 1))
        low_bits++;
    return ones << low_bits | take_bits(bits, low_bits);
}

/* Sample n of the section goes to samples[n - skip], if that is within `room`. Return 0 if it is invalid. */
static int decode_section(Bytes section, int64_t count, int64_t skip, double *samples, int64_t room)
{
    int64_t size = section.end - section.at;
    if (size < 1 || section.at[0] > WIDE + SECOND_DIFFERENCES)
        return 0;
    int coding = section.at[0] % WIDE, width = 2 + section.at[0] / WIDE;
    if (size <= width || (coding == PLAIN && size != 1 + width * count))
        return 0;
    int32_t limit = 1 << (8 * width - 1);
    Bits bits = {{section.at + 1 + width, section.end}, 0, 0};
    int32_t value = 0, slope = 0;
    uint32_t level = FIRST_LEVEL;
    for (int64_t index = 0; index < count; index++) {
        if (coding == PLAIN || index == 0) {
            value = signed_sample(section.at + 1 + width * index, width);
        } else {
            uint32_t folded = take_rice_code(&bits, level, ESCAPE_BITS + 8 * (width - 2));
            int32_t step = slope + (folded & 1 ? -(int32_t)(folded >> 1) - 1 : (int32_t)(folded >> 1));
            value += step;
            /* This check also bounds the level, and so every shift above. */
            if (bits.count < 0 || value < -limit || value >= limit)
                return 0;
            slope = coding == SECOND_DIFFERENCES ? step : 0;
            level += folded - (level >> LEVEL_SHIFT);
        }
        if (index >= skip && index - skip < room)
            samples[index - skip] = value;
    }
    return 1;
}

int64_t decode_log_blocks(const uint8_t *data, const LogFrame *blocks, int64_t block_count, int section,
                          int64_t step, int64_t first, double *samples, int64_t count)
{
    for (int64_t done = 0; done < block_count; done++) {
        const LogFrame *block = &blocks[done];
        Bytes payload = payload_of(data, block), contents = {0};
        take_varint(&payload);
        int number;
        do
            number = take_section(&payload, &contents);
        while (number >= 0 && number != section);
        if (number < 0 || block->index % step || block->span % step ||
            !decode_section(contents, block->span / step, first - block->index / step, samples, count))
            return done;
    }
    return block_count;
}
