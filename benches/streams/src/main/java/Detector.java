import org.apache.kafka.streams.state.KeyValueStore;

/** Judges the series of one partition, and keeps what it learns in a state store. */
interface Detector {
    boolean isAnomaly(KeyValueStore<String, byte[]> store, String series, long time, double value);
}
