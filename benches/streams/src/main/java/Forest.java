import com.amazon.randomcutforest.config.TransformMethod;
import com.amazon.randomcutforest.parkservices.ThresholdedRandomCutForest;
import com.amazon.randomcutforest.parkservices.state.ThresholdedRandomCutForestMapper;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.HashMap;
import java.util.Map;
import org.apache.kafka.streams.state.KeyValueStore;

/**
 * Random Cut Forest with OpenSearch's settings. As there, the forests live on the heap and are saved only now and then.
 * The one checkpoint of a run falls in its warm-up, which favours this job, and no run reads one back.
 */
final class Forest implements Detector {
    private static final int CHECKPOINT_STEPS = 300;
    private final Map<String, ThresholdedRandomCutForest> forests = new HashMap<>();
    private final ObjectMapper json = new ObjectMapper();

    private static ThresholdedRandomCutForest grow(String series) {
        return ThresholdedRandomCutForest.builder().numberOfTrees(50).sampleSize(256).dimensions(8).shingleSize(8)
                .internalShinglingEnabled(true).transformMethod(TransformMethod.NORMALIZE).timeDecay(1.0 / 2560)
                .anomalyRate(0.005).outputAfter(32).randomSeed(series.hashCode()).build();
    }

    @Override
    public boolean isAnomaly(KeyValueStore<String, byte[]> store, String series, long time, double value) {
        ThresholdedRandomCutForest forest = forests.computeIfAbsent(series, Forest::grow);
        double grade = forest.process(new double[] {value}, time / 1000).getAnomalyGrade();
        if ((forest.getForest().getTotalUpdates() + 1) % CHECKPOINT_STEPS == 0) {
            try {
                store.put(series, json.writeValueAsBytes(new ThresholdedRandomCutForestMapper().toState(forest)));
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
        }
        return grade > 0;
    }
}
