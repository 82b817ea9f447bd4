//! Pixels as a PNG with a palette. A plot has few colors besides those of its edges, and so takes a fraction of the room.

use std::collections::HashMap;

use super::canvas::Rgb;
use crate::RenderError;

const COLORS: usize = 256;

/// `pixels` has four bytes for each, and all are opaque.
pub(super) fn encode(pixels: &[u8], width: u32, height: u32) -> Result<Vec<u8>, RenderError> {
    let runs =
        || pixels.as_chunks::<4>().0.chunk_by(|a, b| a == b).map(|run| ([run[0][0], run[0][1], run[0][2]], run.len()));
    let mut counts = HashMap::<Rgb, usize>::new();
    runs().for_each(|(color, count)| *counts.entry(color).or_default() += count);
    let mut colors = Vec::from_iter(counts);
    colors.sort_unstable_by(|a, b| b.1.cmp(&a.1).then(a.0.cmp(&b.0)));
    let distance = |a: &Rgb, b: &Rgb| a.iter().zip(b).map(|(a, b)| u32::from(a.abs_diff(*b)).pow(2)).sum::<u32>();
    // The commonest come first, and a shade that is next to one of those takes no place of its own.
    let (mut palette, mut places) = (Vec::<Rgb>::new(), HashMap::new());
    for (color, _) in colors {
        let nearest = (0..palette.len()).min_by_key(|&at| distance(&palette[at], &color));
        let place = nearest
            .filter(|&at| palette.len() == COLORS || distance(&palette[at], &color) < 100)
            .unwrap_or_else(|| {
                palette.push(color);
                palette.len() - 1
            });
        places.insert(color, place as u8);
    }
    let indices = Vec::from_iter(runs().flat_map(|(color, count)| std::iter::repeat_n(places[&color], count)));
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(palette.concat());
    encoder.set_filter(png::FilterType::NoFilter);
    encoder.set_compression(png::Compression::Default);
    encoder.write_header().and_then(|mut writer| writer.write_image_data(&indices)).map_err(RenderError::from)?;
    Ok(bytes)
}
