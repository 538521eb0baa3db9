//! Shapes, and how plotters draws them as SVG and PNG.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use plotters::prelude::{
    BitMapBackend, Color, DrawingBackend, FontDesc, FontStyle, FontTransform, RGBColor, SVGBackend,
};
use plotters::style::register_font;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::Ink;
use super::colour::on_dark_ground;
use super::palette::indexed;
use crate::error::{Error, Result};

/// The name of the embedded font, followed by those of like width that a browser may use instead.
const FONT: &str = "DejaVu Sans,Verdana,sans-serif";
/// plotters draws on whole coordinates, so each pixel of a plot is this many of its own.
const FINE: f64 = 3.0;
/// The height of a line of DejaVu Sans, which plotters sizes glyphs by, over its em.
const LINE_PER_EM: f64 = 1.164;
/// plotters divides the size of SVG text by this.
const SVG_PER_EM: f64 = 1.24;

/// A position in pixels from the top left.
pub(super) type Point = [f64; 2];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Anchor {
    Start,
    Middle,
    End,
    /// The middle, of text that reads upwards.
    Upright,
}

pub(super) enum CanvasShape {
    Line(Vec<Point>, Ink),
    /// A polygon with its opacity.
    Area(Vec<Point>, RGBColor, f64),
    /// Dots with their radius.
    Dots(Vec<Point>, f64, RGBColor),
    /// One line of text with its size. The point is half way up the letters.
    Text(String, Point, f64, Anchor),
    Raster(Raster),
}

/// A block of whole pixels, in rows from the top, as indices into at most 256 colours. The last colour
/// stands for the ground.
pub(super) struct Raster {
    pub corner: Point,
    pub width: usize,
    pub pixels: Vec<u8>,
    pub colours: Vec<RGBColor>,
}

/// A picture on a ground of its own, which keeps it readable on any page.
pub(super) struct Canvas {
    size: [f64; 2],
    shapes: Vec<CanvasShape>,
}

impl Canvas {
    pub fn new(size: [f64; 2]) -> Self {
        // A notebook may hold one font registry per cell, so every picture registers the font.
        // Should that fail, drawing the first text reports it.
        register_font(FONT, FontStyle::Normal, dejavu::sans::regular()).ok();
        Self { size: size.map(|side| 2.0 * (0.5 * side).ceil()), shapes: Vec::new() }
    }

    pub fn add(&mut self, shape: CanvasShape) {
        self.shapes.push(shape);
    }

    pub fn line(&mut self, points: &[Point], ink: Ink) {
        self.add(CanvasShape::Line(points.into(), ink));
    }

    /// Adds text, cut with an ellipsis to `room` pixels. Control characters, which XML forbids, become blanks.
    pub fn text(&mut self, text: &str, at: Point, size: f64, anchor: Anchor, room: f64) {
        let legal = |sign: char| {
            if sign.is_control() || matches!(sign, '\u{fffe}' | '\u{ffff}') { ' ' } else { sign }
        };
        let mut text: String = text.chars().take(400).map(legal).collect();
        if self.width_of(&text, size) > room {
            while self.width_of(&text, size) > room - size && text.pop().is_some() {}
            text.push('…');
        }
        if !text.trim().is_empty() {
            self.add(CanvasShape::Text(text, at, size, anchor));
        }
    }

    pub fn width_of(&self, text: &str, size: f64) -> f64 {
        advance(text) * size
    }

    /// The picture on white. If it is `themed`, it takes a dark ground in a page whose theme is dark.
    pub fn svg(&self, themed: bool) -> Result<String> {
        let (width, height) = (self.size[0], self.size[1]);
        let (right, bottom) = fine(self.size);
        let mut svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {right} {bottom}\" \
             stroke-linejoin=\"round\">\n<rect width=\"{right}\" height=\"{bottom}\" fill=\"#fff\"/>\n"
        );
        if themed {
            svg += &self.dark_style();
        }
        // plotters has no dashes or embedded images, so each shape is drawn alone and then amended.
        for shape in &self.shapes {
            if let CanvasShape::Raster(raster) = shape {
                svg += &raster.svg()?;
                continue;
            } else if let CanvasShape::Dots(points, radius, colour) = shape {
                svg += &dots_svg(points, *radius, *colour);
                continue;
            }
            let mut document = String::new();
            draw_vector(&mut SVGBackend::with_string(&mut document, (1, 1)), shape)?;
            let element = document
                .split_once('\n')
                .and_then(|(_, rest)| rest.strip_suffix("</svg>\n"))
                .unwrap_or_default();
            svg += &match shape {
                CanvasShape::Line(_, ink) if ink.dashed => {
                    element.replacen(' ', " stroke-dasharray=\"15 12\" ", 1)
                }
                _ => element.replace(" opacity=\"1\"", ""),
            };
        }
        Ok(svg + "</svg>\n")
    }

    /// The colours for a dark page. A browser tells an image the colour scheme of the page around it.
    fn dark_style(&self) -> String {
        let mut colours = vec![Ink::BLACK.colour];
        for shape in &self.shapes {
            if let CanvasShape::Line(_, Ink { colour, .. })
            | CanvasShape::Area(_, colour, _)
            | CanvasShape::Dots(_, _, colour) = shape
                && !colours.contains(colour)
            {
                colours.push(*colour);
            }
        }
        let rule = |colour: RGBColor| {
            let [own, dark] = [colour, on_dark_ground(colour)].map(hexadecimal);
            format!("[fill='{own}']{{fill:{dark}}}[stroke='{own}']{{stroke:{dark}}}")
        };
        let rules: String = colours.into_iter().map(rule).collect();
        format!("<style>@media (prefers-color-scheme:dark){{rect{{fill:#111}}{rules}}}</style>\n")
    }

    /// The picture at 1.5 times its size, smoothed by averaging blocks of 2 × 2 finer pixels.
    /// If it is to be `small`, it gets 256 colours.
    pub fn png(&self, small: bool) -> Result<Vec<u8>> {
        let (width, height) = fine(self.size);
        let (width, height) = (width as usize, height as usize);
        let mut pixels = vec![255; 3 * width * height];
        let mut backend = BitMapBackend::with_buffer(&mut pixels, (width as u32, height as u32));
        self.shapes.iter().try_for_each(|shape| draw_bitmap(&mut backend, shape))?;
        drop(backend);
        let mut smooth = Vec::with_capacity(pixels.len() / 4);
        for rows in pixels.chunks_exact(6 * width) {
            let (upper, lower) = rows.split_at(3 * width);
            for (a, b) in upper.chunks_exact(6).zip(lower.chunks_exact(6)) {
                let mean = |at: usize| {
                    ((a[at] as u16 + a[at + 3] as u16 + b[at] as u16 + b[at + 3] as u16) / 4) as u8
                };
                smooth.extend_from_slice(&[mean(0), mean(1), mean(2)]);
            }
        }
        if small {
            let (indices, palette) = indexed(&smooth);
            return encode_png([width / 2, height / 2], &indices, Some(palette), None);
        }
        encode_png([width / 2, height / 2], &smooth, None, None)
    }
}

impl Raster {
    fn height(&self) -> usize {
        self.pixels.len() / self.width
    }

    fn svg(&self) -> Result<String> {
        let palette = self.colours.iter().flat_map(|colour| [colour.0, colour.1, colour.2]).collect();
        let opacities = self.colours.iter().skip(1).map(|_| 255).chain([0]).collect();
        let png = encode_png([self.width, self.height()], &self.pixels, Some(palette), Some(opacities))?;
        let png = BASE64.encode(png);
        let ((x, y), (width, height)) = (fine(self.corner), fine([self.width as f64, self.height() as f64]));
        Ok(format!(
            "<image x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" style=\"image-rendering:pixelated\" \
             href=\"data:image/png;base64,{png}\"/>\n"
        ))
    }
}

/// A colour as plotters writes it.
fn hexadecimal(RGBColor(red, green, blue): RGBColor) -> String {
    format!("#{red:02X}{green:02X}{blue:02X}")
}

/// Dots as strokes of no length with round ends, which take a sixth of the room of circles.
fn dots_svg(points: &[Point], radius: f64, colour: RGBColor) -> String {
    let path: String = points.iter().copied().map(fine).map(|(x, y)| format!("M{x} {y}h0")).collect();
    let (colour, width) = (hexadecimal(colour), (2.0 * FINE * radius).round());
    format!("<path stroke=\"{colour}\" stroke-width=\"{width}\" stroke-linecap=\"round\" d=\"{path}\"/>\n")
}

fn encode_png(
    [width, height]: [usize; 2],
    pixels: &[u8],
    palette: Option<Vec<u8>>,
    opacities: Option<Vec<u8>>,
) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
    encoder.set_color(if palette.is_some() { png::ColorType::Indexed } else { png::ColorType::Rgb });
    encoder.set_filter(png::Filter::Up);
    if let Some(palette) = palette {
        encoder.set_palette(palette);
    }
    if let Some(opacities) = opacities {
        encoder.set_trns(opacities);
    }
    let mut writer = encoder.write_header().map_err(Error::internal)?;
    writer.write_image_data(pixels).and_then(|()| writer.finish()).map_err(Error::internal)?;
    Ok(bytes)
}

fn fine([x, y]: Point) -> (i32, i32) {
    ((FINE * x).round() as i32, (FINE * y).round() as i32)
}

fn font(size: f64) -> FontDesc<'static> {
    FontDesc::new(FONT.into(), size, FontStyle::Normal)
}

/// The width of `text` in ems.
fn advance(text: &str) -> f64 {
    font(1000.0 * LINE_PER_EM).box_size(text).map_or(0.0, |size| 1e-3 * f64::from(size.0))
}

fn draw_vector(backend: &mut impl DrawingBackend, shape: &CanvasShape) -> Result<()> {
    let drawn = match shape {
        CanvasShape::Line(points, ink) => backend
            .draw_path(points.iter().copied().map(fine), &ink.colour.stroke_width((FINE * ink.width) as u32)),
        CanvasShape::Area(points, colour, opacity) => {
            backend.fill_polygon(points.iter().copied().map(fine), &colour.mix(*opacity).filled())
        }
        CanvasShape::Dots(points, radius, colour) => points.iter().try_for_each(|at| {
            backend.draw_circle(fine(*at), (FINE * radius) as u32, &colour.filled(), true)
        }),
        CanvasShape::Text(text, at, size, anchor) => {
            let (side, turn) = match anchor {
                Anchor::Start => (HPos::Left, FontTransform::None),
                Anchor::Middle => (HPos::Center, FontTransform::None),
                Anchor::End => (HPos::Right, FontTransform::None),
                Anchor::Upright => (HPos::Center, FontTransform::Rotate270),
            };
            let style = font(FINE * size * SVG_PER_EM).transform(turn).color(&Ink::BLACK.colour);
            backend.draw_text(text, &style.pos(Pos::new(side, VPos::Center)), fine(*at))
        }
        CanvasShape::Raster(_) => Ok(()),
    };
    drawn.map_err(Error::internal)
}

fn draw_bitmap(backend: &mut BitMapBackend<'_>, shape: &CanvasShape) -> Result<()> {
    match shape {
        CanvasShape::Line(points, ink) => stroke(backend, points, *ink),
        CanvasShape::Text(text, at, size, anchor) => letter(backend, text, *at, *size, *anchor),
        CanvasShape::Raster(raster) => {
            let (times, mut block) = (FINE as usize, Vec::new());
            for row in raster.pixels.chunks(raster.width) {
                let colours = row.iter().map(|&index| raster.colours[usize::from(index)]);
                let row: Vec<u8> = colours
                    .flat_map(|colour| [[colour.0, colour.1, colour.2]; FINE as usize])
                    .flatten()
                    .collect();
                block.extend(row.repeat(times));
            }
            let size = ((times * raster.width) as u32, (times * raster.height()) as u32);
            backend.blit_bitmap(fine(raster.corner), size, &block).map_err(Error::internal)
        }
        _ => draw_vector(backend, shape),
    }
}

/// Draws a line with a square pen. plotters' own wide lines grow spikes at sharp corners.
fn stroke(backend: &mut BitMapBackend<'_>, points: &[Point], ink: Ink) -> Result<()> {
    let (pen, colour, mut travelled) = ((FINE * ink.width) as i32, ink.colour.to_backend_color(), 0.0);
    for pair in points.windows(2) {
        let [[x, y], [dx, dy]] = [pair[0], [pair[1][0] - pair[0][0], pair[1][1] - pair[0][1]]];
        let steps = (FINE * dx.hypot(dy)).ceil().max(1.0);
        let mut previous = None;
        for step in 0..=steps as usize {
            let part = step as f64 / steps;
            if ink.dashed && (travelled + part * dx.hypot(dy)) % 9.0 > 4.0 {
                continue;
            }
            let (left, top) = fine([x + part * dx - 0.5 * ink.width, y + part * dy - 0.5 * ink.width]);
            for (column, row) in
                (left..left + pen).flat_map(|column| (top..top + pen).map(move |row| (column, row)))
            {
                if !previous.is_some_and(|(left, top)| {
                    (left..left + pen).contains(&column) && (top..top + pen).contains(&row)
                }) {
                    backend.draw_pixel((column, row), colour).map_err(Error::internal)?;
                }
            }
            previous = Some((left, top));
        }
        travelled += dx.hypot(dy);
    }
    Ok(())
}

/// Draws text a glyph at a time, each centred in its advance: plotters drops the side bearings.
fn letter(backend: &mut BitMapBackend<'_>, text: &str, at: Point, size: f64, anchor: Anchor) -> Result<()> {
    let (em, (x, y)) = (FINE * size, fine(at));
    let face = font(em * LINE_PER_EM);
    let mut pen = match anchor {
        Anchor::Start => 0.0,
        Anchor::Middle | Anchor::Upright => -0.5 * em * advance(text),
        Anchor::End => -em * advance(text),
    };
    // plotters puts the baseline half a line down, and ours is half an x-height down.
    let drop = ((0.27 - 0.5 * LINE_PER_EM) * em) as i32;
    for sign in text.chars().map(String::from) {
        let mut dots = Vec::new();
        let drawn = face.draw(&sign, (0, drop), |along, down, cover| {
            dots.push((along, down, cover));
            Ok::<(), Error>(())
        });
        drawn.map_err(Error::internal)??;
        let (room, inked) = (em * advance(&sign), dots.iter().map(|dot| dot.0 + 1).max().unwrap_or(0));
        let start = (pen + 0.5 * (room - f64::from(inked))).round() as i32;
        for (along, down, cover) in dots.into_iter().filter(|dot| dot.2 > 0.0) {
            let place = if anchor == Anchor::Upright {
                (x + down, y - start - along)
            } else {
                (x + start + along, y + down)
            };
            backend
                .draw_pixel(place, Ink::BLACK.colour.mix(cover.into()).to_backend_color())
                .map_err(Error::internal)?;
        }
        pen += room;
    }
    Ok(())
}
