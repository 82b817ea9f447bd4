import java.nio.ByteBuffer;
import org.apache.kafka.streams.state.KeyValueStore;

/** A moving z-score: a count, a mean and a variance for each series. */
final class ZScore implements Detector {
    @Override
    public boolean isAnomaly(KeyValueStore<String, byte[]> store, String series, long time, double value) {
        byte[] stored = store.get(series);
        ByteBuffer state = ByteBuffer.wrap(stored == null ? new byte[24] : stored);
        double count = state.getDouble() + 1, mean = state.getDouble(), variance = state.getDouble();
        double rate = Math.max(1 / count, 0.02), error = value - mean;
        ByteBuffer next = ByteBuffer.allocate(24).putDouble(count).putDouble(mean + rate * error);
        store.put(series, next.putDouble((1 - rate) * (variance + rate * error * error)).array());
        return count > 30 && error * error > 25 * variance;
    }
}
